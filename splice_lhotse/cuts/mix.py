"""Makes sample-aligned clean and noisy CutSets from clean speech and noise."""

import functools
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from lhotse import AudioSource, MonoCut, Recording, SupervisionSegment
from lhotse.utils import fastcopy
from scipy.io import wavfile

from ..audio.mixing import active_power, band_pass, convolve_aligned, excerpt
from ..core.source import Entry
from ..errors import DataError, UtteranceError
from ..numerics import Array, resample


@dataclass(frozen=True)
class Condition:
    """A noise at an SNR, or with no noise, clean speech."""

    noise: Entry | None = None
    snr: float = 0.0

    @property
    def label(self) -> str:
        return f"{self.noise.id}_{self.snr:g}dB" if self.noise else "clean"


def draw_conditions(
    noises: Sequence[Entry], snrs: Sequence[float], clean_share: float, seed: int
) -> Iterator[Condition]:
    """An endless, shuffled deal in which every condition has its exact share, to within one."""
    rng, owed = np.random.default_rng(seed), 0.5
    deck: list[int] = []
    while True:
        owed += clean_share
        if owed >= 1:
            owed -= 1
            yield Condition()
            continue
        if not deck:
            deck = rng.permutation(len(noises) * len(snrs)).tolist()
        noise, snr = divmod(deck.pop(), len(snrs))
        yield Condition(noises[noise], snrs[snr])


@dataclass
class Mixer:
    """Writes audio below `staging`, and returns cuts that name it below `final`."""

    staging: Path
    final: Path
    seed: int
    sampling_rate: int | None
    #: Applied to the speech alone, before the noise.
    rir: Entry | None
    #: Applied to the mixture: a band, or an impulse response.
    filter: Entry | str | None
    keep_noise: bool

    def __call__(self, batch: list[tuple[int, Entry, dict[str, Condition]]]) -> list[dict[str, MonoCut]]:
        """For each mixture, its cut on each side."""
        sounds = functools.lru_cache(16)(_sound)
        return [cuts for number, entry, conditions in batch for cuts in self._mix(number, entry, conditions, sounds)]

    def _mix(
        self, number: int, entry: Entry, conditions: dict[str, Condition], sounds: Callable[[Entry, int], Array]
    ) -> Iterator[dict[str, MonoCut]]:
        samples, own_rate = entry.samples()
        rate = self.sampling_rate or own_rate
        clean = speech = resample(samples, own_rate, rate)
        if not clean.any():
            raise UtteranceError(f"{entry} is empty or digital silence, so it has no SNR. Remove it.")
        if self.rir:
            speech = convolve_aligned(clean, sounds(self.rir, rate) / np.linalg.norm(sounds(self.rir, rate)))
        channel = None
        if self.filter:
            channel = band_pass(self.filter, rate) if isinstance(self.filter, str) else sounds(self.filter, rate)
        power = active_power(speech, rate, _word_times(entry))
        files = {"clean": self._write("clean", f"{number}", clean, rate)}
        for copy, (id, condition) in enumerate(conditions.items()):
            noise = np.zeros_like(speech)
            if condition.noise:
                rng = np.random.default_rng([self.seed, zlib.crc32(id.encode())])
                try:
                    noise = excerpt(sounds(condition.noise, rate), len(speech), rng)
                except ValueError as error:
                    raise DataError(f"{condition.noise} is nearly all digital silence. Remove it.") from error
                noise *= np.sqrt(power / np.square(noise, dtype=float).mean() / 10 ** (condition.snr / 10))
            for side, samples in {"noisy": speech + noise, **({"noise": noise} if self.keep_noise else {})}.items():
                heard = samples if channel is None else convolve_aligned(samples, channel)
                files[side] = self._write(side, f"{number}-{copy}", heard, rate)
            yield {side: _cut(id, entry, file, len(clean), rate, condition) for side, file in files.items()}

    def _write(self, side: str, stem: str, samples: Array, rate: int) -> Path:
        """Float WAV, so that nothing clips and noisy − clean is exactly the noise."""
        name = Path("audio", side, str(int(stem.partition("-")[0]) // 1000), f"{stem}.wav")
        (self.staging / name).parent.mkdir(parents=True, exist_ok=True)
        wavfile.write(self.staging / name, rate, samples.astype(np.float32))
        return self.final / name


def _sound(entry: Entry, rate: int) -> Array:
    samples = resample(*entry.samples(), rate)
    if not samples.any():
        raise DataError(f"{entry} is empty or digital silence. Remove it.")
    return samples


def _word_times(entry: Entry) -> list[tuple[float, float]]:
    """Word alignments are in the recording's time, unlike supervisions."""
    supervisions = entry.cut.supervisions if entry.cut else ()
    items = [item for each in supervisions for item in (each.alignment or {}).get("word", ()) if item.symbol]
    return [(item.start - entry.cut.start, item.end - entry.cut.start) for item in items]


def _cut(id: str, entry: Entry, file: Path, length: int, rate: int, condition: Condition) -> MonoCut:
    duration, suffix = length / rate, id.removeprefix(entry.id)
    recording = Recording(id, [AudioSource("file", [0], str(file))], rate, length, duration)
    if entry.cut and entry.cut.supervisions:
        supervisions = [_moved(each, id, suffix, entry.cut.start) for each in entry.cut.supervisions]
        if len(supervisions) == 1:  # tables given by the user override the cut
            supervisions = [fastcopy(supervisions[0], text=entry.text, speaker=entry.speaker)]
    else:
        supervisions = [SupervisionSegment(id, id, 0, duration, text=entry.text, speaker=entry.speaker)]
    custom = {**((entry.cut and entry.cut.custom) or {}), "environment": condition.label}
    if condition.noise:
        custom.update(noise=condition.noise.id, snr=condition.snr)
    return MonoCut(id, 0, duration, 0, supervisions, recording=recording, custom=custom)


def _moved(supervision: SupervisionSegment, recording: str, suffix: str, start: float) -> SupervisionSegment:
    alignment = {
        kind: [item.with_offset(-start) for item in items] for kind, items in (supervision.alignment or {}).items()
    }
    return fastcopy(
        supervision, id=supervision.id + suffix, recording_id=recording, channel=0, alignment=alignment or None
    )
