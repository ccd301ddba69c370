"""What a recogniser plugin subclasses."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from ..errors import PluginError
from ..numerics import Array
from .frontend import Frontend


class Recogniser(ABC):
    """Turns features into words, so that it can judge a front end. Its docstring is its help.

    The user names one as `NAME` or `NAME:ARGUMENT`, and it is built as `cls(ARGUMENT)`. It is pickled for
    worker processes, so it should hold paths and load its model on first use.
    """

    role: ClassVar[str] = "recogniser"
    kind: ClassVar[str] = "recogniser"
    name: ClassVar[str]
    #: What follows the name in a listing, such as ":DIR".
    usage: ClassVar[str] = ""
    #: The modules that it imports when it runs, each with the requirement that installs it.
    requires: ClassVar[Mapping[str, str]] = {}
    #: The number of feature dimensions that it takes, or None if it cannot tell.
    dim: int | None = None

    def __init__(self, argument: str = "") -> None:
        self.argument = argument

    def __str__(self) -> str:
        return f"{self.name}:{self.argument}" if self.argument else self.name

    @abstractmethod
    def transcribe(self, features: Mapping[str, Array]) -> Iterable[tuple[str, str]]:
        """Yield the id and the words of every (T, D) matrix, each as soon as it is known."""

    def interrupt(self) -> None:  # noqa: B027
        """Called from another thread when nobody waits for `transcribe` any longer. End what it started."""

    def frontend(self) -> Any:
        """What makes its features from audio: a Lhotse extractor, a config file, a Frontend, or None if unknown."""
        return None

    @classmethod
    def restore_frontend(cls, options: dict[str, Any]) -> Frontend:
        """Rebuild a Frontend of this plugin's own, whose description gives the plugin's name as its `library`."""
        raise PluginError(f"The recogniser '{cls.name}' cannot rebuild its front end. Pass features instead of audio.")
