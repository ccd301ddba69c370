"""What turns audio into features."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ..errors import DataError, LeftOut
from ..files.paths import PathLike
from ..limits import MAX_CELLS, MAX_DIM
from ..numerics import Array

#: Options in which two front ends may differ, and still suit the same model.
HARMLESS = ("device", "dither", "allow-upsample", "allow-downsample")
#: A stretch of audio must last this many seconds to have features of its own.
SHORTEST = 0.05


class Frontend(ABC):
    """Turns audio into features."""

    #: None where the front end takes any rate.
    sampling_rate: int | None
    frame_shift: float
    #: The type under which Lhotse manifests list such features.
    feature_type: str
    #: The channel that its config chooses, where audio has several.
    channel: int | None = None
    #: Its config leaves out utterances of fewer seconds than this.
    min_duration: float = 0.0

    @abstractmethod
    def compute(self, samples: Array, rate: int) -> Array:
        """(N,) float32 samples in ±1 -> (T, D), resampling if need be."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The settings as plain data, as a model stores them: `library`, `kind` and `options`.

        A plugin's front end adds `layout`, the fields of a Layout, if its features are made from mel bands.
        """

    def differences(self, other: dict[str, Any]) -> str:
        """How another description differs from this one, in words. Dither and devices do not count."""
        own = self.describe()
        if {own["library"], other["library"]} == {"kaldi", "lhotse"}:
            return "Kaldi reads samples as ±32768 and Lhotse as ±1"
        if own["library"] != other["library"]:
            return f"it was {other['library']}'s, and this is {own['library']}'s"
        then, now = other["options"], own["options"]
        changed = [key for key in {**then, **now} if then.get(key) != now.get(key) and key not in HARMLESS]
        return ", ".join(f"{key} was {then.get(key, 'not set')}" for key in changed)


class Extractor(Protocol):
    """A Lhotse feature extractor, such as `lhotse.Fbank()`."""

    def extract(self, samples: Any, sampling_rate: int) -> Any: ...


#: A Kaldi config file, a Lhotse YAML file or extractor, or a model's description of a front end.
FrontendLike = PathLike | Extractor | Frontend | dict[str, Any]


def at_rate(frontend: Frontend, rate: int | None) -> Frontend:
    """The front end, or if it takes any rate, a copy that takes this one. Features depend on the rate."""
    if frontend.sampling_rate or not rate:
        return frontend
    fixed = copy.copy(frontend)
    fixed.sampling_rate = rate
    return fixed


def check_duration(frontend: Frontend | None, seconds: float) -> None:
    """This is for whole utterances, and so no part of `compute`, which also gets short stretches of them."""
    if frontend and seconds < frontend.min_duration:
        raise LeftOut("it is shorter than the config's --min-duration.")


def check_length(frontend: Frontend, seconds: float) -> None:
    """Refuse a recording whose features would pass the limit, before it is read."""
    frames = seconds / frontend.frame_shift
    if frames * MAX_DIM > MAX_CELLS and frames * (dim := dimension_of(frontend)) > MAX_CELLS:
        raise DataError(
            f"it lasts {seconds / 3600:.1f} hours, and the limit for such features is "
            f"{MAX_CELLS / dim * frontend.frame_shift / 3600:.1f}. Cut it into segments, or write audio."
        )


def dimension_of(frontend: Frontend) -> int:
    rate = frontend.sampling_rate or 16000
    return int(frontend.compute(np.full(rate // 2, 0.1, np.float32), rate).shape[1])


def true_shift(frontend: Frontend, rate: int) -> float:
    """The seconds between frames, for audio of that rate. Extractors round them down to whole samples."""
    rate = frontend.sampling_rate or rate
    return math.floor(frontend.frame_shift * rate + 1e-6) / rate


def compute_in_parts(
    frontend: Frontend, samples: Array, rate: int, times: Sequence[tuple[float, float]]
) -> tuple[Array, list[slice]]:
    """(N,) padded samples -> (T, D), and the frames of each (start, end) in seconds that is not padding.

    Those frames are computed from that stretch alone, so that nothing in them depends on the padding.
    """
    features, spans = frontend.compute(samples, rate), list[slice]()
    features = features.copy() if times else features
    for start, end in times:
        first = math.floor(start / true_shift(frontend, rate) + 0.5 + 1e-6)
        alone = samples[round(start * rate) : round(end * rate)]
        own = frontend.compute(alone, rate) if end - start >= SHORTEST else features[:0]
        spans.append(slice(first, min(first + len(own), len(features))))
        features[spans[-1]] = own[: len(features[spans[-1]])]
    return features, spans


def upsampling(rate: int, target: int) -> str:
    """What to tell the user of audio that is upsampled."""
    return (
        f"upsampled from {rate} to {target} Hz, which leaves the bands above {rate / 2:g} Hz empty. "
        "A model or a recogniser that was made for full-band audio may do badly on it."
    )
