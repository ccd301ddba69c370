"""Makes sample-aligned clean and noisy CutSets from clean speech and noise."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from lhotse import AudioSource, MonoCut, Recording, SupervisionSegment
from lhotse.utils import fastcopy
from scipy.io import wavfile

from ..core.source import Entry
from ..errors import DataError, UtteranceError
from ..manifests.rebasing import custom_from_zero, supervisions_from_zero
from ..manifests.writer import check_writable
from ..numerics import Array, resample
from .signals import active_power, band_pass, convolve_aligned, excerpt

#: `read_sound`, with a cache.
Sounds = Callable[[Entry, int], tuple[Array, int]]


@dataclass(frozen=True)
class Condition:
    """A noise at an SNR, or with no noise, clean speech."""

    noise: Entry | None = None
    snr: float = 0.0

    @property
    def label(self) -> str:
        return f"{self.noise.id}_{self.snr:g}dB" if self.noise else "clean"


class Plan(NamedTuple):
    """One utterance, its place in the source, and the id and condition of each of its mixtures."""

    number: int
    entry: Entry
    conditions: dict[str, Condition]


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

    def __call__(self, plan: Plan, sounds: Sounds) -> tuple[list[dict[str, MonoCut]], set[tuple[int, int]]]:
        """Each mixture's cut on each side, and the rates from and to which its audio was resampled."""
        samples, own_rate = plan.entry.samples()
        rate = self.sampling_rate or own_rate
        mixtures = list(self._mix(*plan, resample(samples, own_rate, rate), rate, lambda entry: sounds(entry, rate)[0]))
        noises = {condition.noise for condition in plan.conditions.values() if condition.noise}
        return mixtures, {(original, rate) for original in (own_rate, *(sounds(noise, rate)[1] for noise in noises))}

    def _mix(
        self,
        number: int,
        entry: Entry,
        conditions: dict[str, Condition],
        clean: Array,
        rate: int,
        sound: Callable[[Entry], Array],
    ) -> Iterator[dict[str, MonoCut]]:
        speech = clean
        if not clean.any():
            raise UtteranceError(f"{entry} is empty or digital silence, so it has no SNR. Remove it.")
        if self.rir:
            speech = convolve_aligned(clean, sound(self.rir) / np.linalg.norm(sound(self.rir)))
        channel = None
        if self.filter:
            channel = band_pass(self.filter, rate) if isinstance(self.filter, str) else sound(self.filter)
        template = _template(entry, len(clean) / rate)
        power = active_power(speech, rate, _word_times(template.supervisions))
        files = {"clean": self._write("clean", f"{number}", clean, rate)}
        for copy, (id, condition) in enumerate(conditions.items()):
            noise = np.zeros_like(speech)
            if condition.noise:
                rng = np.random.default_rng([self.seed, zlib.crc32(id.encode())])
                try:
                    noise = excerpt(sound(condition.noise), len(speech), rng)
                except ValueError as error:
                    raise DataError(f"{condition.noise} is nearly all digital silence. Remove it.") from error
                noise *= np.sqrt(power / np.square(noise, dtype=float).mean() / 10 ** (condition.snr / 10))
            for side, samples in {"noisy": speech + noise, **({"noise": noise} if self.keep_noise else {})}.items():
                heard = samples if channel is None else convolve_aligned(samples, channel)
                files[side] = self._write(side, f"{number}-{copy}", heard, rate)
            yield {side: _cut(template, id, file, len(clean), rate, condition) for side, file in files.items()}

    def _write(self, side: str, stem: str, samples: Array, rate: int) -> Path:
        """Float WAV, so that nothing clips and noisy − clean is exactly the noise."""
        name = Path("audio", side, str(int(stem.partition("-")[0]) // 1000), f"{stem}.wav")
        (self.staging / name).parent.mkdir(parents=True, exist_ok=True)
        wavfile.write(self.staging / name, rate, samples.astype(np.float32))
        return self.final / name


def read_sound(entry: Entry, rate: int) -> tuple[Array, int]:
    """A noise or an impulse response at that rate, and its own rate. Its faults are not those of an utterance."""
    try:
        samples, own_rate = entry.samples()
    except UtteranceError as error:
        raise DataError(str(error)) from error
    if not samples.any():
        raise DataError(f"{entry} is empty or digital silence. Remove it.")
    return resample(samples, own_rate, rate), own_rate


def _word_times(supervisions: list[SupervisionSegment]) -> list[tuple[float, float]]:
    items = [
        item for supervision in supervisions for item in (supervision.alignment or {}).get("word", ()) if item.symbol
    ]
    return [(item.start, item.end) for item in items]


def _template(entry: Entry, duration: float) -> MonoCut:
    """The speech's labels and fields, on a cut that starts at zero and has no audio yet."""
    supervisions = supervisions_from_zero(entry.cut, entry.id) if entry.cut else []
    if len(supervisions) <= 1:  # tables given by the user override the cut
        only = supervisions[0] if supervisions else SupervisionSegment(entry.id, entry.id, 0, duration)
        supervisions = [fastcopy(only, text=entry.text, speaker=entry.speaker)]
    cut = MonoCut(entry.id, 0, duration, 0, supervisions, custom=custom_from_zero(entry) if entry.cut else {})
    check_writable(cut)
    return cut


def _cut(template: MonoCut, id: str, file: Path, length: int, rate: int, condition: Condition) -> MonoCut:
    suffix = id.removeprefix(template.id)
    recording = Recording(id, [AudioSource("file", [0], str(file))], rate, length, template.duration)
    supervisions = [
        fastcopy(supervision, id=supervision.id + suffix, recording_id=id) for supervision in template.supervisions
    ]
    custom = {**template.custom, "environment": condition.label}
    if condition.noise:
        custom.update(noise=condition.noise.id, snr=condition.snr)
    return fastcopy(template, id=id, supervisions=supervisions, recording=recording, custom=custom)
