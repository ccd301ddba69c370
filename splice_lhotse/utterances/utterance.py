"""One utterance, and the kinds of side information that a stage can ask for."""

import dataclasses
import enum
import math
from typing import Any, NamedTuple

import numpy as np

from ..errors import UtteranceError
from ..limits import MAX_CELLS, MAX_DIM, MAX_VALUE
from ..numerics import Array, spans
from .data import Data

#: The fields of an Utterance that have a row for each frame.
ARRAYS = ("features", "clean", "noise", "alignment")
SOUNDS = ("sound", "clean_sound")
#: The last frame's window reaches up to this many frames further.
WINDOW_FRAMES = 3


class Need(enum.Enum):
    """What a stage needs in fitting. Each value says how to supply it."""

    PAIRS = "clean and noisy versions of the same utterances (--clean; `mix` can make them)"
    CLEAN = "clean speech, paired or not (--clean)"
    TEXT = "transcripts (--text)"
    TEXT_OR_ALIGNMENTS = "transcripts (--text) or pdf-id alignments (--alignments)"
    ALIGNMENTS = "pdf-id alignments (--alignments)"
    SPEAKERS = "speaker labels (--utt2spk)"
    ENVIRONMENTS = "environment labels (--utt2env)"
    NOISE = "features of the noise alone (--noise)"
    AUDIO = "the recordings themselves, and not only their features"
    LOSS = "transcripts (--text), and a recogniser that offers a loss (such as kaldi:DIR or hf:NAME)"


class Sound(NamedTuple):
    """Where an utterance's audio can be read, and the frame of it at which the utterance starts."""

    data: Data
    first: int = 0

    def samples(self, frames: int, shift: float) -> tuple[Array, int]:
        """The (N,) samples of that many frames, which lie `shift` seconds apart, and their rate."""
        samples, rate = self.data.read()
        start, stop = (round(frame * shift * rate) for frame in (self.first, self.first + frames + WINDOW_FRAMES))
        return samples[start:stop], rate


@dataclasses.dataclass(frozen=True, eq=False)
class Utterance:
    """`features` is the noisy side. It, `clean` and `noise` are (T, D) float32; `alignment` is (T,) int32."""

    id: str
    features: Array
    clean: Array | None = None
    noise: Array | None = None
    alignment: Array | None = None
    text: str | None = None
    speaker: str | None = None
    environment: str | None = None
    #: The audio of each side, where the host has a use for it.
    sound: Sound | None = None
    clean_sound: Sound | None = None

    def replace(self, **changes: Any) -> "Utterance":
        """A copy with those fields changed."""
        return dataclasses.replace(self, **changes)

    @property
    def target(self) -> Array:
        """The clean side, for stages that have declared that they need it."""
        if self.clean is None:
            raise UtteranceError(f"Utterance {self.id} has no clean side. Supply {Need.PAIRS.value}.")
        return self.clean

    def copy(self) -> "Utterance":
        """With read-only arrays of its own. Those of a corpus are views, which keep a whole shard in memory."""
        arrays = {name: array.copy() for name in ARRAYS if (array := getattr(self, name)) is not None}
        for array in arrays.values():
            array.flags.writeable = False
        return self.replace(**arrays)

    def pieces(self, frames: int) -> list["Utterance"]:
        """Itself if it has at most that many frames, and otherwise equal parts that do, without a transcript."""
        length = len(self.features)
        if length <= frames:
            return [self]
        count = math.ceil(length / frames)
        return [
            excerpt(self, span, id=f"{self.id}#{number}", text=None)
            for number, span in enumerate(spans(length, math.ceil(length / count)))
        ]

    def clean_side(self) -> "Utterance":
        """The clean side as an utterance of its own, labelled so that no group holds both sides."""
        return self.replace(
            features=self.target,
            sound=self.clean_sound,
            speaker=self.speaker and f"{self.speaker} (clean)",
            environment=self.environment and f"{self.environment} (clean)",
        )


#: The field of Utterance that meets each need.
FIELDS = {
    Need.PAIRS: "clean",
    Need.TEXT: "text",
    Need.ALIGNMENTS: "alignment",
    Need.SPEAKERS: "speaker",
    Need.ENVIRONMENTS: "environment",
    Need.NOISE: "noise",
    Need.AUDIO: "sound",
}


def excerpt(utterance: Utterance, span: slice, **labels: Any) -> Utterance:
    """Those frames of every side, under new labels."""
    arrays = {name: array[span] for name in ARRAYS if (array := getattr(utterance, name)) is not None}
    sounds = {name: sound for name in SOUNDS if (sound := getattr(utterance, name))}
    moved = {name: sound._replace(first=sound.first + (span.start or 0)) for name, sound in sounds.items()}
    return utterance.replace(**arrays, **moved, **labels)


def as_clean(utterance: Utterance) -> Utterance:
    """The utterance with its own features for a clean side."""
    return utterance.replace(clean=utterance.features, clean_sound=utterance.sound)


def with_implied(needs: set[Need]) -> frozenset[Need]:
    """The needs, and the looser ones that they meet too."""
    implied = {Need.PAIRS: Need.CLEAN, Need.TEXT: Need.TEXT_OR_ALIGNMENTS, Need.ALIGNMENTS: Need.TEXT_OR_ALIGNMENTS}
    return frozenset(needs | {implied[need] for need in needs if need in implied})


def usable(features: Array) -> bool:
    """Whether no value is huge or NaN. The sum of squares nearly always settles that, in a third of the time."""
    if features.dtype == np.float32 and np.vdot(features, features) < MAX_VALUE**2:
        return True
    return bool(np.abs(features).max() <= MAX_VALUE)


def checked_features(features: Any, where: str, dim: int | None = None) -> Array:
    """A read-only (T, D) float32 view of features fit to work on. `where` starts the message otherwise."""
    try:
        matrix = np.asarray(features)
    except (TypeError, ValueError, RuntimeError) as error:
        raise UtteranceError(f"{where} is not an array of numbers ({error}).") from error
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiu":
        raise UtteranceError(
            f"{where} is {matrix.dtype} of shape {matrix.shape}. Pass a real matrix of frames × dimensions."
        )
    if matrix.size == 0:
        raise UtteranceError(f"{where} is empty. Remove it, or check that its audio is at least a frame long.")
    if matrix.shape[1] > MAX_DIM or matrix.size > MAX_CELLS:
        raise UtteranceError(f"{where} has shape {matrix.shape}, which is over the limit. Cut it into segments.")
    if dim is not None and matrix.shape[1] != dim:
        raise UtteranceError(f"{where} has {matrix.shape[1]} dimensions, not {dim}. {_advice(matrix, dim)}")
    if not usable(matrix):
        frame = np.flatnonzero(~(np.abs(matrix) <= MAX_VALUE).all(axis=1))[0]
        raise UtteranceError(f"{where} has NaN, Inf or a huge value in frame {frame}. Extract it again.")
    view = np.ascontiguousarray(matrix, np.float32).view()
    view.flags.writeable = False
    return view


def _advice(matrix: Array, dim: int) -> str:
    if matrix.shape[1] == 3 * dim:
        return "It seems to hold deltas: pass the static features, and run add-deltas afterwards."
    if 3 * matrix.shape[1] == dim:
        return "The others seem to hold deltas: run add-deltas first, or fit on static features."
    if len(matrix) == dim:
        return "It may be transposed: frames go down the rows."
    return "Use the same front end throughout."
