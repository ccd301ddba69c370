"""Turns one entry into checked features."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..core.source import Entry
from ..errors import DataError
from ..features.frontend import Frontend, check_duration, check_length, compute_in_parts
from ..numerics import Array
from ..utterances.utterance import checked_features

#: Between two frames of audio, features are made at this many moments.
PHASES = 4


@dataclass(frozen=True)
class Extracted:
    entry: Entry
    features: Array
    #: The frames of each of the entry's parts.
    spans: list[slice]
    frontend: Frontend | None = None
    #: The samples and their rate, if the features were made from audio.
    audio: tuple[Array, int] | None = None

    @property
    def frame_shift(self) -> float:
        return self.frontend.frame_shift if self.frontend else getattr(self.entry.cut, "frame_shift", None) or 0.01

    def upsampled(self) -> Counter[tuple[int, int]]:
        if self.audio and self.frontend and self.audio[1] < (target := self.frontend.sampling_rate or 0):
            return Counter([(self.audio[1], target)])
        return Counter()

    def at(self, times: Array) -> Array:
        """(N,) times in frames -> (N, D). Stored features give the nearest frame, and audio one between frames."""
        if self.audio is None or self.frontend is None:
            return self.features.take(np.rint(times).astype(int), axis=0, mode="clip")
        samples, rate = self.audio
        frames, phases = np.divmod(np.rint(times.clip(min=0) * PHASES).astype(int), PHASES)
        result = np.empty((len(times), self.features.shape[1]), np.float32)
        for phase in np.unique(phases):
            later = samples[round(phase / PHASES * self.frame_shift * rate) :]
            features = self.frontend.compute(later, rate) if phase else self.features
            result[phases == phase] = features.take(frames[phases == phase], axis=0, mode="clip")
        return result


def extract(entry: Entry, frontend: Frontend | None, dim: int | None = None) -> Extracted:
    times = [(part.start, part.end) for part in entry.parts]
    if not entry.is_audio:
        features = checked_features(entry.read(), str(entry), dim)
        spans = [_stored_span(start, end, entry.cut.frame_shift) for start, end in times]
        return Extracted(entry, features, spans, frontend)
    if frontend is None:
        raise DataError(f"{entry} is audio, and no front end is known. Name one with --frontend.")
    with entry.naming_faults():
        check_length(frontend, entry.data.size() / 100)
    audio = entry.samples()
    with entry.naming_faults():
        check_duration(frontend, len(audio[0]) / audio[1])
        features, spans = compute_in_parts(frontend, *audio, times)
    return Extracted(entry, checked_features(features, str(entry), dim), spans, frontend, audio)


def _stored_span(start: float, end: float, shift: float) -> slice:
    """Lhotse rounds a track's offset and its length each on its own."""
    first, count = (int(seconds / shift + 0.5 + 1e-6) for seconds in (start, end - start))
    return slice(first, first + count)
