"""The arithmetic of Kaldi's filterbank and MFCC features."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..numerics import Array, dct_matrix, spans

EPSILON = np.finfo(np.float32).eps
#: Frames are worked on so many at a time, which keeps them in the processor's cache.
BLOCK = 256
#: The filters are applied so many at a time, each group to only the bins that it covers.
GROUP = 16
WINDOWS = ("povey", "hamming", "hanning", "rectangular", "blackman", "sine")


def samples_in(milliseconds: float, rate: float) -> int:
    return int(rate * milliseconds / 1000 + 1e-6)


def _window(kind: str, length: int, blackman: float) -> Array:
    angles = 2 * np.pi * np.arange(length) / (length - 1)
    shapes = {
        "povey": (0.5 - 0.5 * np.cos(angles)) ** 0.85,
        "hamming": 0.54 - 0.46 * np.cos(angles),
        "hanning": 0.5 - 0.5 * np.cos(angles),
        "rectangular": np.ones(length),
        "blackman": blackman - 0.5 * np.cos(angles) + (0.5 - blackman) * np.cos(2 * angles),
        "sine": np.sin(angles / 2),
    }
    return shapes[kind].astype(np.float32)


def _mel(hertz: Any) -> Array:
    return 1127 * np.log1p(np.asarray(hertz) / 700)


def warp_knots(options: dict[str, Any]) -> tuple[list[float], list[float]]:
    """Frequencies in Hz, and where VTLN's piecewise linear warp takes them. The ends of the range stay."""
    nyquist, warp = options["sample-frequency"] / 2, options["vtln-warp"]
    low, high = options["low-freq"], options["high-freq"]
    if high <= 0:  # Kaldi counts such a limit down from the Nyquist frequency
        high += nyquist
    if warp == 1:
        return [low, high], [low, high]
    lower, upper = options["vtln-low"], options["vtln-high"]
    if upper < 0:
        upper += nyquist
    lower, upper = lower * max(1, warp), upper * min(1, warp)
    return [low, lower, upper, high], [low, lower / warp, upper / warp, high]


def mel_filters(options: dict[str, Any], fft_size: int) -> Array:
    """(fft_size / 2 + 1, B): triangles that are evenly spaced on the mel scale, and straight on it."""
    knots, warped = warp_knots(options)
    even = np.linspace(_mel(knots[0]), _mel(knots[-1]), options["num-mel-bins"] + 2)
    edges = _mel(np.interp(700 * np.expm1(even / 1127), knots, warped))
    left, centre, right = edges[:-2], edges[1:-1], edges[2:]
    bins = _mel(np.fft.rfftfreq(fft_size, 1 / options["sample-frequency"]))[:, None]
    weights = np.minimum((bins - left) / (centre - left), (right - bins) / (right - centre)).clip(min=0)
    weights[-1] = 0
    return weights.astype(np.float32)


def _grouped(filters: Array) -> list[tuple[slice, Array]]:
    """(F, B) -> for each group of neighbouring filters, its bins and its weights for those."""
    groups = []
    for bands in spans(filters.shape[1], GROUP):
        covered = np.flatnonzero(filters[:, bands].any(axis=1))
        bins = slice(covered.min(initial=len(filters)), covered.max(initial=0) + 1)
        groups.append((bins, filters[bins, bands].copy()))
    return groups


class Extractor:
    """`options` holds every option, under Kaldi's names."""

    def __init__(self, kind: str, options: dict[str, Any]) -> None:
        self.kind, self.options = kind, options
        self.length = samples_in(options["frame-length"], options["sample-frequency"])
        self.shift = samples_in(options["frame-shift"], options["sample-frequency"])
        self.fft_size = 1 << (self.length - 1).bit_length() if options["round-to-power-of-two"] else self.length
        self.window = _window(options["window-type"], self.length, options["blackman-coeff"])
        self.filters = mel_filters(options, self.fft_size)
        self._groups = _grouped(self.filters)

    def __call__(self, samples: Array) -> Array:
        """(N,) float32 samples in ±32768 -> (T, D)."""
        samples, count = self._with_edges(samples)
        bands = np.empty((count, self.filters.shape[1]), np.float32)
        energy = np.empty(count, np.float32)
        padded = np.zeros((min(count, BLOCK), self.fft_size), np.float32)
        for span in spans(count, BLOCK):
            stretch = samples[span.start * self.shift : (span.stop - 1) * self.shift + self.length]
            bands[span], energy[span] = self._energies(stretch, padded[: span.stop - span.start])
        energy = np.log(np.maximum(energy, np.float32(max(EPSILON, self.options["energy-floor"]))))
        if self.options.get("use-log-fbank", True):
            np.log(np.maximum(bands, EPSILON, out=bands), out=bands)
        features = self.assembled(bands, energy)
        return features - features.mean(axis=0) if self.options["subtract-mean"] and len(features) else features

    def _with_edges(self, samples: Array) -> tuple[Array, int]:
        """The samples from the first frame's start, and the number of frames.

        Unless the edges are snipped, frame t is centred on sample (t + ½) · shift.
        """
        if self.options["snip-edges"]:
            return samples, max(0, (len(samples) - self.length) // self.shift + 1)
        if count := (len(samples) + self.shift // 2) // self.shift:
            first = self.shift // 2 - self.length // 2
            samples = np.pad(samples, (max(0, -first), self.length), "symmetric")[max(0, first) :]
        return samples, count

    def _energies(self, samples: Array, padded: Array) -> tuple[Array, Array | float]:
        """The samples of T frames -> the energies of the bands, (T, B), and of the frames, (T,), if those are wanted.

        `padded` is (T, fft_size) of scratch space, with zeros beyond a frame's length.
        """
        from scipy.fft import rfft

        options = self.options
        emphasis = np.float32(self.options["preemphasis-coefficient"])
        frames, shaped = self._framed(samples), padded[:, : self.length]
        means = np.zeros((len(frames), 1), np.float32)
        if options["remove-dc-offset"]:
            means[:, 0] = np.einsum("tl->t", frames) / self.length
        # Frames overlap, so the samples are emphasised once, and each frame's mean comes off afterwards.
        # In this form of x[t] − a·x[t−1], a constant stretch cancels exactly, as it does in Kaldi.
        emphasised = (1 - emphasis) * samples
        emphasised[1:] += emphasis * np.diff(samples)
        np.subtract(self._framed(emphasised), (1 - emphasis) * means, out=shaped)
        shaped[:, :1] = (1 - emphasis) * (frames[:, :1] - means)
        shaped *= self.window
        energy: Array | float = 0.0
        if options["use-energy"]:
            counted = frames - means if options["raw-energy"] else shaped
            energy = np.einsum("tl,tl->t", counted, counted)
        parts = rfft(padded).view(np.float32)
        np.square(parts, out=parts)
        power = parts[:, ::2] + parts[:, 1::2]
        spectrum = power if options.get("use-power", True) else np.sqrt(power)
        return np.hstack([spectrum[:, bins] @ weights for bins, weights in self._groups]), energy

    def _framed(self, samples: Array) -> Array:
        """(N,) -> a (T, L) view."""
        count = (len(samples) - self.length) // self.shift + 1
        size = samples.strides[0]
        return as_strided(samples, (count, self.length), (self.shift * size, size), writeable=False)

    def assembled(self, bands: Array, energy: Array) -> Array:
        """(T, B) bands and (T,) log energies -> (T, D). This step is linear."""
        return self._cepstra(bands, energy) if self.kind == "mfcc" else self._filterbank(bands, energy)

    def _filterbank(self, bands: Array, energy: Array) -> Array:
        if not self.options["use-energy"]:
            return bands
        return np.column_stack([bands, energy] if self.options["htk-compat"] else [energy, bands])

    def _cepstra(self, bands: Array, energy: Array) -> Array:
        options = self.options
        matrix = dct_matrix(options["num-ceps"], options["num-mel-bins"], options["cepstral-lifter"])
        cepstra = bands @ matrix.T.astype(np.float32)
        if options["use-energy"]:
            cepstra[:, 0] = energy
        elif options["htk-compat"]:
            cepstra[:, 0] *= np.sqrt(2)
        return np.roll(cepstra, -1, axis=1) if options["htk-compat"] else cepstra
