"""Kaldi's MFCC and filterbank features as a front end."""

from typing import Any

import numpy as np

from ..errors import DataError
from ..files.paths import PathLike
from ..limits import MAX_RATE, MIN_RATE
from ..numerics import Array, resample
from .frontend import Frontend
from .kaldi_conf import CHOOSING, RARE, USUAL, read_conf
from .kaldi_extraction import WINDOWS, Extractor, samples_in, warp_knots


class KaldiFrontend(Frontend):
    def __init__(self, kind: str, given: dict[str, Any], name: PathLike = "The front end") -> None:
        self.kind, self.options = kind, USUAL[kind] | RARE | CHOOSING | given
        self.rate = self.sampling_rate = int(self.options["sample-frequency"])
        self.frame_shift = self.options["frame-shift"] / 1000
        self.feature_type = f"kaldi-{kind}"
        self.channel = self.options["channel"] if self.options["channel"] >= 0 else None
        self.min_duration = self.options["min-duration"]
        if wrong := _out_of_range(self.options):
            raise DataError(f"{name}: --{wrong}={self.options[wrong]} is out of range, given the other options.")
        self.extractor = Extractor(kind, self.options)
        if not self.extractor.filters.any(axis=0).all():
            raise DataError(f"{name}: --num-mel-bins is too large, since some bins hold no frequency. Lower it.")

    @classmethod
    def default(cls, rate: int) -> "KaldiFrontend":
        """13 MFCCs with c0, as many frames as Lhotse expects, and the same result on every run."""
        return cls("mfcc", {"sample-frequency": float(rate), "use-energy": False, "snip-edges": False, "dither": 0.0})

    @classmethod
    def from_conf(cls, path: PathLike) -> "KaldiFrontend":
        return cls(*read_conf(path), path)

    def describe(self) -> dict[str, Any]:
        unwarped = ("vtln-low", "vtln-high") if self.options["vtln-warp"] == 1 else ()
        rare = [key for key, default in RARE.items() if self.options[key] != default and key not in unwarped]
        options = {key: self.options[key] for key in [*USUAL[self.kind], *rare]}
        return {"library": "kaldi", "kind": self.kind, "options": options}

    def compute(self, samples: Array, rate: int) -> Array:
        permission = "allow-upsample" if rate < self.rate else "allow-downsample"
        if rate != self.rate and not self.options[permission]:
            raise DataError(
                f"the audio has {rate} Hz, and the front end takes {self.rate} Hz with --{permission}=false. "
                "Supply audio of that rate, or allow it in the config."
            )
        with np.errstate(all="ignore"):  # absurd samples give Inf, which is refused by name later
            scaled = resample(samples, rate, self.rate) * np.float32(32768)
            if self.options["dither"]:  # seeded, unlike Kaldi's, so that a run can be repeated
                noise = np.random.default_rng(len(scaled)).standard_normal(len(scaled), np.float32)
                scaled += np.float32(self.options["dither"]) * noise
            return self.extractor(scaled)


def _out_of_range(options: dict[str, Any]) -> str | None:
    rate, length = options["sample-frequency"], options["frame-length"]
    if not MIN_RATE <= rate <= MAX_RATE:
        return "sample-frequency"
    if not 0.1 <= options["vtln-warp"] <= 10:
        return "vtln-warp"
    knots, warped = warp_knots(options)
    is_sound = {
        "frame-shift": 1000 / rate <= options["frame-shift"] <= 1000,
        "frame-length": 2 <= length <= 1000,
        "round-to-power-of-two": options["round-to-power-of-two"]
        or length > 1000
        or samples_in(max(length, 0), rate) % 2 == 0,
        "preemphasis-coefficient": 0 <= options["preemphasis-coefficient"] <= 1,
        "window-type": options["window-type"] in WINDOWS,
        "blackman-coeff": abs(options["blackman-coeff"]) <= 1,
        "num-mel-bins": 3 <= options["num-mel-bins"] <= 1024,
        "num-ceps": 1 <= options.get("num-ceps", 1) <= options["num-mel-bins"],
        "high-freq": 0 < knots[-1] <= rate / 2,
        "low-freq": 0 <= knots[0] < knots[-1] - 1,
        "vtln-warp": min(*np.diff(knots), *np.diff(warped)) > 0,
    }
    return next((key for key, sound in is_sound.items() if not sound), None)
