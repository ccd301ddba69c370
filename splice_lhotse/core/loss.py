"""What a recogniser offers so that a model can learn from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, runtime_checkable

from ..numerics import Array
from ..utterances.utterance import Utterance

if TYPE_CHECKING:
    from torch import Tensor

#: The sampling rate of what a loss that takes audio is given.
AUDIO_RATE = 16000


class RecogniserLoss(ABC):
    """How unlikely a recogniser finds the transcripts, with a gradient for its input and none for its own weights.

    Training calls it from several threads at once, so a call must change nothing.
    """

    #: Whether it is called with (B, T, D) features, or with (B, N) samples in ±1 at 16 kHz.
    takes: Literal["features", "audio"] = "features"
    #: Whether each batch must come from one speaker, because it normalises by the speaker's statistics.
    whole_speakers: bool = False
    #: Whether its targets depend on the features, as alignments do. They are then found again as training goes on.
    aligns: bool = False
    #: Whether it goes back to each utterance's recording, so that training must not vary the features.
    reads_sound: bool = False

    def targets(self, utterances: Sequence[Utterance]) -> list[Any]:
        """What each utterance is scored against, such as its tokens or its alignment. None leaves it out.

        It is called before training, with the utterances of one speaker. By default it gives the text.
        """
        return [utterance.text for utterance in utterances]

    @abstractmethod
    def __call__(self, inputs: "Tensor", lengths: "Tensor", targets: list[Any]) -> "Tensor":
        """A scalar, in nats for each token or frame. What lies beyond the (B,) lengths must have no effect."""


#: What `fit` takes as its `loss`.
LossLike = RecogniserLoss | Callable[..., "Tensor"]


@runtime_checkable
class CanGenerate(Protocol):
    """The loss of a recogniser that models the features themselves, and so can say what they should have been."""

    def likeliest(self, utterances: Sequence[Utterance]) -> list[Array | None]:
        """For one speaker's utterances, the (T, D) features that suit their transcripts best. None leaves one out."""
