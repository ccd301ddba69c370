"""The one place that knows how features relate to the energies of mel bands."""

import dataclasses
import math
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics import Array, dct_matrix
from .filterbank import Filterbank

KALDI_BANDS, KALDI_LIFTER = 23, 22.0
#: Kaldi and Lhotse take no logarithm below this one, of float32's epsilon.
KALDI_FLOOR = -15.942385
TINY_ENERGY = 1e-30


@dataclasses.dataclass(frozen=True)
class Layout:
    """Features are C · e plus a constant, where e holds the natural logs of the bands' powers, and C is `matrix`.

    The constant depends on the scale of the samples. Nothing needs it: adding noise and applying a gain come
    out the same at any level.
    """

    dim: int
    #: The mel bands behind `dim` cepstra. Zero means that the features are the bands themselves.
    bands: int = 0
    lifter: float = 0.0
    #: The frame's log energy stands in for c0, or stands beside the bands.
    energy: bool = False
    #: HTK's order: the energy or c0 comes last, and c0 is √2 times as large.
    htk: bool = False
    #: The features' unit for one nat of power: 1 for Kaldi, ½ for magnitudes, 1/(4 ln 10) for Whisper.
    scale: float = 1.0
    #: False where the bands are stored as exp(C · e), without a logarithm.
    logarithmic: bool = True
    #: No band is stored below this value,
    floor: float | None = None
    #: nor further than this below the utterance's peak.
    depth: float | None = None
    #: Where the bands lie. The numbers of stored features do not tell, so it may be unknown.
    filterbank: Filterbank | None = None

    def __post_init__(self) -> None:
        if isinstance(self.filterbank, dict):  # as `state` has it
            object.__setattr__(self, "filterbank", Filterbank(**self.filterbank))

    @classmethod
    def kaldi_cepstra(cls, dim: int) -> "Layout":
        return cls(dim, max(KALDI_BANDS, dim), KALDI_LIFTER)

    @classmethod
    def whisper(cls, dim: int) -> "Layout":
        """(log₁₀ + 4) / 4, floored eight decades under the peak."""
        return cls(dim, scale=1 / (4 * math.log(10)), floor=-1.5, depth=2.0, filterbank=Filterbank.whisper(dim))

    @classmethod
    def of_frontend(cls, description: dict[str, Any], dim: int) -> "Layout | None":
        """The layout of a front end, from its description. None if its features are not made from mel bands."""
        if "layout" in description:
            return cls(**description["layout"])
        options = {key.replace("-", "_"): value for key, value in description["options"].items()}
        if options.get("subtract_mean"):
            return None
        name = options.get("feature_type", description["kind"])
        if name == "whisper-fbank":
            return cls.whisper(dim)
        if name == "librosa-fbank":
            return cls(dim, scale=0.5 / math.log(10), filterbank=Filterbank.of_librosa(dim, options))
        family, _, kind = name.rpartition("-")
        if family not in ("", "kaldi", "kaldifeat") or kind not in ("fbank", "mfcc"):
            return None
        magnitudes = options.get("use_fft_mag") or not options.get("use_power", True)
        layout = cls(
            dim,
            energy=bool(options.get("use_energy")),
            htk=bool(options.get("htk_compat")),
            scale=0.5 if magnitudes else 1.0,
        )
        if kind == "fbank":
            layout = layout.replace(logarithmic=options.get("use_log_fbank", True), floor=KALDI_FLOOR)
        else:
            counts = (
                options.get("num_mel_bins"),
                options.get("num_filters"),
                options.get("mel_opts", {}).get("num_bins"),
            )
            bands = max(next(filter(None, counts), KALDI_BANDS), dim)
            layout = layout.replace(bands=bands, lifter=options.get("cepstral_lifter", KALDI_LIFTER))
        options.setdefault("sampling_rate", description.get("sampling_rate"))
        seconds = 0.001 if description.get("library") == "kaldi" or family == "kaldifeat" else 1.0
        return layout.replace(filterbank=Filterbank.of_kaldi(int(layout.is_band.sum()), options, seconds))

    def replace(self, **changes: Any) -> "Layout":
        """A copy with those fields changed."""
        return dataclasses.replace(self, **changes)

    def state(self) -> dict[str, Any]:
        """Plain data for a stage's state, from which `Layout(**state)` rebuilds it."""
        return dataclasses.asdict(self)

    def __str__(self) -> str:
        if self.bands:
            first = "energy" if self.energy else "c0"
            text = f"{self.dim} MFCCs with {first} from {self.bands} bins, lifter {self.lifter:g}"
        else:
            kind = "log-mel energies" if self.logarithmic else "mel energies without a logarithm"
            text = f"{self.dim - 1} {kind} and the log energy" if self.energy else f"{self.dim} {kind}"
        if self.htk and (self.bands or self.energy):
            text += ", in HTK's order"
        if self.scale != 1:
            text += ", on Whisper's scale" if self.depth else f", scaled by {self.scale:.3g}"
        return text

    @cached_property
    def matrix(self) -> Array:
        """C, (dim, B). An energy that stands in for c0 is taken to follow the bands' mean; beside them, it is one."""
        matrix = self.scale * (dct_matrix(self.dim, self.bands, self.lifter) if self.bands else np.eye(self.dim))
        if self.bands:
            matrix[0] = 1 / self.bands if self.energy else matrix[0] * (math.sqrt(2) if self.htk else 1)
            return np.roll(matrix, -1 if self.htk else 0, axis=0).astype(np.float32)
        matrix[self.energy_column] /= self.scale
        return matrix.astype(np.float32)

    @cached_property
    def inverse(self) -> Array:
        """C⁺, (B, dim). From fewer cepstra than bands, it gives a smoothed spectrum."""
        return np.linalg.pinv(self.matrix.astype(float)).astype(np.float32)

    @cached_property
    def energy_column(self) -> Array:
        """(dim,): true for the column that holds the frame's log energy, if one does."""
        return (np.arange(self.dim) == (self.dim - 1 if self.htk else 0)) & self.energy

    @property
    def is_band(self) -> Array:
        """(B,): false for the frame's log energy, where `to_bands` gives it beside the bands."""
        return np.ones(self.bands, bool) if self.bands else ~self.energy_column

    def to_bands(self, features: Array) -> Array:
        """(T, dim) features -> (T, B) natural logs of the bands' powers."""
        if not self.logarithmic:
            features = np.where(self.energy_column, features, np.log(np.maximum(features, TINY_ENERGY)))
        return features @ self.inverse.T

    def from_bands(self, bands: Array) -> Array:
        """(T, B) -> (T, dim), the inverse of `to_bands`."""
        features = bands @ self.matrix.T
        return features if self.logarithmic else np.where(self.energy_column, features, np.exp(features))

    def with_gains(self, features: Array, log_gains: Array) -> Array:
        """(T, dim) features, after each band's power is multiplied by the exponential of (T, B) `log_gains`."""
        change = log_gains @ self.matrix.T
        if self.logarithmic:
            return features + change
        return np.where(self.energy_column, features + change, features * np.exp(change))
