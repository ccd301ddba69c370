"""What a recogniser plugin subclasses."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from ..errors import PluginError, RecogniserError
from ..features.frontend import Frontend, FrontendLike
from ..numerics import Array
from .loss import RecogniserLoss

if TYPE_CHECKING:
    import torch


class Recogniser:
    """Turns features into words, so that it can judge a front end. Its docstring is its help.

    The user names one as `NAME` or `NAME:ARGUMENT`, and it is built as `cls(ARGUMENT)`. The keyword-only arguments of
    its `__init__` are its options, which are annotated as text, numbers or truth values. It is pickled for worker
    processes, so it should hold paths and load its model on first use.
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
    #: What it is given. The user can ask for audio with --recogniser-takes.
    takes: Literal["features", "audio"] = "features"
    #: Whether it normalises by each speaker's statistics. It then gets whole speakers, through `transcribe_speakers`.
    whole_speakers: bool = False
    #: Whether it stays in the caller's process, because what it holds is too large to pickle, or cannot be.
    in_process: bool = False

    def __init__(self, argument: str = "") -> None:
        self.argument = argument

    def __str__(self) -> str:
        return f"{self.name}:{self.argument}" if self.argument else self.name

    @classmethod
    def accepts(cls, given: object) -> bool:
        """Whether this Python object, such as a model of its library, may stand in place of ARGUMENT."""
        return False

    def prepare(self) -> None:
        """Load its model, if this process has not yet. This comes before each `transcribe`, and has no time limit."""

    def transcribe(self, features: Mapping[str, Array]) -> Iterable[tuple[str, str]]:
        """Yield the id and the words of every (T, D) matrix, each as soon as it is known."""
        raise RecogniserError("It takes no features. Pass --recogniser-takes audio.")

    def transcribe_audio(self, audio: Mapping[str, tuple[Array, int]]) -> Iterable[tuple[str, str]]:
        """The same for (N,) samples in ±1, each with its rate. One that knows its `frontend` need not define this."""
        raise RecogniserError("It takes no audio, and does not know what makes its features. Pass it features.")

    def transcribe_speakers(self, inputs: Mapping[str, Any], speakers: Mapping[str, str]) -> Iterable[tuple[str, str]]:
        """As the method for what it `takes`, with each id's speaker. An utterance that has none is its own speaker."""
        return self.transcribe(inputs) if self.takes == "features" else self.transcribe_audio(inputs)

    def interrupt(self) -> None:
        """Called from another thread when nobody waits for `transcribe` any longer. End what it started."""

    def frontend(self) -> FrontendLike | None:
        """What makes its features from audio: a Lhotse extractor, a config file, a Frontend, or None if unknown."""
        return None

    def loss(self) -> RecogniserLoss | None:
        """What `fit` may learn from, given transcripts. None if it has no gradient to offer.

        Raises:
            RecogniserError: to say why this very model cannot be trained through. It still judges.
        """
        return None

    def teacher(self) -> "torch.nn.Module | None":
        """A frozen torch module from its (B, T, D) features to embeddings, for `fit --teacher`. None if it has none."""
        return None

    @classmethod
    def restore_frontend(cls, options: dict[str, Any]) -> Frontend:
        """Rebuild a Frontend of this plugin's own, whose description gives the plugin's name as its `library`."""
        raise PluginError(f"The recogniser '{cls.name}' cannot rebuild its front end. Pass features instead of audio.")
