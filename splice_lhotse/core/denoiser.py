"""What a denoiser plugin subclasses."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, Protocol, runtime_checkable

from ..numerics import Array


class Denoiser(ABC):
    """Cleans audio before its features are made. Its docstring is its help.

    The user names one as `NAME:ARGUMENT`, and it is built as `cls(ARGUMENT)`. A model stores only that text. It is
    pickled for worker processes, so it should hold paths and load its weights on first use.
    """

    role: ClassVar[str] = "denoiser"
    kind: ClassVar[str] = "denoiser"
    name: ClassVar[str]
    #: The modules that it imports when it runs, each with the requirement that installs it.
    requires: ClassVar[Mapping[str, str]] = {}

    def __init__(self, argument: str = "") -> None:
        self.argument = argument

    def __str__(self) -> str:
        return f"{self.name}:{self.argument}"

    @abstractmethod
    def denoise(self, samples: Array, rate: int) -> Array:
        """(N,) float32 samples in ±1 -> (N,), at the same rate and in step with them."""

    def checksum(self) -> str | None:
        """Of its weights, so that a model notices when they are replaced. None if it cannot tell."""
        return None


@runtime_checkable
class CleansAudio(Protocol):
    """A stage that works on the audio, and makes the features again. It needs Need.AUDIO, and comes first."""

    def clean_audio(self, samples: Array, rate: int) -> Array:
        """(N,) samples -> the (N,) whose features `apply` returns."""
