"""Lhotse's `Fbank` without Lhotse. Its arithmetic is Kaldi's, and importing Lhotse and torch takes seconds."""

import copy
import functools
import json
from typing import Any

import numpy as np

from ..errors import DataError
from ..numerics import Array, resample
from .frontend import Frontend
from .kaldi_conf import RARE, USUAL
from .kaldi_extraction import Extractor

#: Kaldi's name for each of Lhotse's options that means the same.
NAMES = {
    "sampling_rate": "sample-frequency",
    "remove_dc_offset": "remove-dc-offset",
    "preemph_coeff": "preemphasis-coefficient",
    "window_type": "window-type",
    "round_to_power_of_two": "round-to-power-of-two",
    "snip_edges": "snip-edges",
    "low_freq": "low-freq",
    "high_freq": "high-freq",
    "num_filters": "num-mel-bins",
}
CEPSTRAL_NAMES = {"num_ceps": "num-ceps", "cepstral_lifter": "cepstral-lifter"}
#: With other values, Lhotse's arithmetic is its own.
REQUIRED = {"use_energy": False, "use_fft_mag": False, "norm_filters": False, "torchaudio_compatible_mel_scale": True}
KINDS = {"kaldi-fbank": "fbank", "kaldi-mfcc": "mfcc"}
#: Lhotse's Blackman window is not Kaldi's.
WINDOWS = ("povey", "hamming", "hanning", "rectangular")


def kaldi_twin(options: dict[str, Any]) -> Extractor | None:
    """Kaldi's extractor with all these options of Lhotse's, but for dither. It takes samples in ±1."""
    kind = KINDS.get(str(options.get("feature_type")))
    names = NAMES | (CEPSTRAL_NAMES if kind == "mfcc" else {})
    if kind is None or not options.keys() >= {*names, "frame_length", "frame_shift"}:
        return None
    if options["window_type"] not in WINDOWS or any(options.get(key) != value for key, value in REQUIRED.items()):
        return None
    rate = options["sampling_rate"]
    length, shift = (int(options[key] * rate) for key in ("frame_length", "frame_shift"))
    if (length - shift) // 2 != length // 2 - shift // 2 or length < shift:  # the two would start a sample apart
        return None
    times = {"frame-length": 1000 * length / rate, "frame-shift": 1000 * shift / rate}
    renamed = {theirs: options[ours] for ours, theirs in names.items()}
    return Extractor(kind, USUAL[kind] | RARE | renamed | times | {"use-energy": False})


class LhotseFbank(Frontend):
    """It gives Lhotse's features up to rounding."""

    def __init__(self, options: dict[str, Any], extractor: Extractor) -> None:
        self.options = {key: value for key, value in options.items() if key != "device"}
        self.rate = self.sampling_rate = int(options["sampling_rate"])
        self.frame_shift, self.feature_type = options["frame_shift"], options["feature_type"]
        self.extractor = extractor

    @classmethod
    def of(cls, options: Any) -> "LhotseFbank | None":
        """None unless these are the options of a plain `Fbank`."""
        is_plain = (
            isinstance(options, dict) and options.get("feature_type") == "kaldi-fbank" and not options.get("dither")
        )
        return cls._kept(json.dumps(options)) if is_plain else None

    @classmethod
    @functools.lru_cache(8)
    def _kept(cls, text: str) -> "LhotseFbank | None":
        extractor = kaldi_twin(options := json.loads(text))
        return cls(options, extractor) if extractor else None

    def describe(self) -> dict[str, Any]:
        return {"library": "lhotse", "kind": "fbank", "options": copy.deepcopy(self.options)}

    def compute(self, samples: Array, rate: int) -> Array:
        with np.errstate(all="ignore"):  # absurd samples give Inf, which is refused by name later
            features = self.extractor(np.ascontiguousarray(resample(samples, rate, self.rate), np.float32))
        if not len(features):
            raise DataError(f"{len(samples)} samples are too few for a frame. Check the clip's length.")
        return features
