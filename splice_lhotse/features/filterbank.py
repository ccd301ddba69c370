"""Where a front end's mel bands and frames lie, in hertz and in seconds."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics import Array

#: Slaney's mel scale is linear up to this frequency, and then rises by this factor for each of its units.
SLANEY_KNEE, SLANEY_UNIT, SLANEY_STEP = 1000.0, 200 / 3, 6.4 ** (1 / 27)


@dataclasses.dataclass(frozen=True)
class Filterbank:
    """Triangular bands, evenly spaced on a mel scale. The defaults are those of Lhotse's `Fbank`."""

    count: int = 80
    low: float = 20.0
    high: float = 7600.0
    #: Slaney's mel scale, as in librosa and Whisper, instead of HTK's and Kaldi's.
    slaney: bool = False
    #: Whether every triangle has the same area, instead of the same height.
    unit_area: bool = False
    preemphasis: float = 0.97
    rate: float = 16000.0
    #: The centre of frame t lies at start + t · shift seconds.
    start: float = 0.005
    shift: float = 0.01
    #: The seconds of audio that a frame is made from.
    length: float = 0.025

    @classmethod
    def whisper(cls, count: int) -> "Filterbank":
        return cls(count, 0.0, 8000.0, slaney=True, unit_area=True, preemphasis=0.0, start=0.0)

    @classmethod
    def of_librosa(cls, count: int, options: dict[str, Any]) -> "Filterbank":
        rate = options["sampling_rate"]
        edges = {"low": options["fmin"] or 0.0, "high": options["fmax"] or rate / 2}
        times = {"shift": options["hop_size"] / rate, "length": options["fft_size"] / rate}
        return dataclasses.replace(cls.whisper(count), **edges, **times, rate=rate)

    @classmethod
    def of_kaldi(cls, count: int, options: dict[str, Any], seconds: float) -> "Filterbank":
        """From the options of Kaldi or of one of its copies in Lhotse. Their unit of time is that many seconds."""
        options = {**options, **options.get("frame_opts", {}), **options.get("mel_opts", {})}

        def first(*names: str, default: float) -> float:
            return next((float(options[name]) for name in names if options.get(name) is not None), default)

        rate = first("sample_frequency", "sampling_rate", "samp_freq", default=cls.rate)
        high = first("high_freq", default=0.0)
        shift = seconds * first("frame_shift", "frame_shift_ms", default=0.01 / seconds)
        length = seconds * first("frame_length", "frame_length_ms", default=0.025 / seconds)
        shift = int(shift * rate + 1e-6) / rate  # a whole number of samples
        return cls(
            count,
            low=first("low_freq", default=cls.low),
            high=high if high > 0 else high + rate / 2,
            unit_area=bool(options.get("norm_filters")),
            preemphasis=first("preemphasis_coefficient", "preemph_coeff", default=cls.preemphasis),
            rate=rate,
            start=(length if options.get("snip_edges") else shift) / 2,
            shift=shift,
            length=length,
        )

    def __str__(self) -> str:
        return f"{self.count} bands from {self.low:g} to {self.high:g} Hz, every {1000 * self.shift:g} ms"

    @cached_property
    def edges(self) -> Array:
        """(count + 2,) in Hz. Band b rises from edge b to its centre at edge b + 1, and falls to edge b + 2."""
        if not self.slaney:
            return np.geomspace(700 + self.low, 700 + self.high, self.count + 2) - 700
        knee, ends = SLANEY_KNEE / SLANEY_UNIT, np.array([self.low, self.high])
        steps = np.log(np.maximum(ends / SLANEY_KNEE, 1)) / np.log(SLANEY_STEP)
        low, high = np.minimum(ends / SLANEY_UNIT, knee) + steps
        mels = np.linspace(low, high, self.count + 2)
        return np.minimum(mels, knee) * SLANEY_UNIT * SLANEY_STEP ** np.maximum(mels - knee, 0)

    @property
    def centres(self) -> Array:
        return self.edges[1:-1]

    def weights(self, hertz: Array) -> Array:
        """(F,) -> (F, count): how much of the power at each frequency a band takes in, with its pre-emphasis."""
        triangles = np.stack([np.interp(hertz, self.edges[band : band + 3], [0, 1, 0]) for band in range(self.count)])
        if self.unit_area:
            triangles /= self._widths[:, None]
        return (triangles * self._emphasis(hertz)).T

    @property
    def white(self) -> Array:
        """(count,): the natural log of each band's power in white noise, but for a constant."""
        return np.log(self._emphasis(self.centres) * (1 if self.unit_area else self._widths))

    def spread(self, hertz: Array) -> Array:
        """(count, F): interpolates a value for each band to (F,) frequencies. Beyond the ends it stays level."""
        return np.stack([np.interp(hertz, self.centres, row) for row in np.eye(self.count)])

    def onto(self, other: "Filterbank") -> Array:
        """(count, other.count): takes a value for each band to the other's bands.

        It interpolates where these bands are the wider ones, and averages where they are the narrower.
        """
        matrix = self.spread(other.centres)
        covered = (self.centres > other.edges[0]) & (self.centres < other.edges[-1])
        gathered = other.spread(self.centres).T * covered[:, None]
        is_wider = other._widths > np.interp(other.centres, self.centres, self._widths) * 1.2
        matrix = np.where(is_wider & gathered.any(axis=0), gathered, matrix)
        return matrix / matrix.sum(axis=0)

    def conversion(self, other: "Filterbank") -> tuple[Array, Array]:
        """M, (count, other.count), and c, (other.count,): log energies e are about e·M + c in the other's bands."""
        matrix = self.onto(other)
        return matrix.astype(np.float32), (other.white - self.white @ matrix).astype(np.float32)

    @property
    def _widths(self) -> Array:
        return (self.edges[2:] - self.edges[:-2]) / 2

    def _emphasis(self, hertz: Array) -> Array:
        """|1 − a·exp(−iω)|², kept above zero."""
        return np.abs(1 - self.preemphasis * np.exp(-2j * np.pi * hertz / self.rate)) ** 2 + 1e-9
