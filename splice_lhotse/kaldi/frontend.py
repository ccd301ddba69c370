"""Kaldi's MFCC and filterbank features, from its own config files, through kaldi-native-fbank."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.files import PathLike
from ..core.progress import log
from ..core.source import Frontend
from ..core.textfile import read_lines
from ..errors import DataError, suggest
from ..numerics import Array, resample, spans

# Each option's default in Kaldi, and its name in kaldi-native-fbank, whose own defaults differ.
SHARED: dict[str, tuple[Any, str | None]] = {
    "sample-frequency": (16000.0, "frame_opts.samp_freq"),
    "frame-length": (25.0, "frame_opts.frame_length_ms"),
    "frame-shift": (10.0, "frame_opts.frame_shift_ms"),
    "preemphasis-coefficient": (0.97, "frame_opts.preemph_coeff"),
    "remove-dc-offset": (True, "frame_opts.remove_dc_offset"),
    "window-type": ("povey", "frame_opts.window_type"),
    "blackman-coeff": (0.42, "frame_opts.blackman_coeff"),
    "round-to-power-of-two": (True, "frame_opts.round_to_power_of_two"),
    "snip-edges": (True, "frame_opts.snip_edges"),
    "dither": (1.0, None),
    "num-mel-bins": (23, "mel_opts.num_bins"),
    "low-freq": (20.0, "mel_opts.low_freq"),
    "high-freq": (0.0, "mel_opts.high_freq"),
    "energy-floor": (0.0, "energy_floor"),
    "raw-energy": (True, "raw_energy"),
    "htk-compat": (False, "htk_compat"),
}
OPTIONS = {
    "mfcc": {
        **SHARED,
        "use-energy": (True, "use_energy"),
        "num-ceps": (13, "num_ceps"),
        "cepstral-lifter": (22.0, "cepstral_lifter"),
    },
    "fbank": {
        **SHARED,
        "use-energy": (False, "use_energy"),
        "use-log-fbank": (True, "use_log_fbank"),
        "use-power": (True, "use_power"),
    },
}
#: Options without effect here: audio is always resampled, and there is no VTLN warp.
IGNORED = {"allow-downsample", "allow-upsample", "vtln-low", "vtln-high", "max-feature-vectors", "verbose"}
WINDOWS = ("povey", "hamming", "hanning", "rectangular", "blackman", "sine")
TRUTHS = {"": True, "true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


@dataclass(frozen=True)
class KaldiFrontend(Frontend):
    kind: str
    options: dict[str, Any]

    @classmethod
    def build(cls, kind: str, given: dict[str, Any], name: PathLike = "The front end") -> "KaldiFrontend":
        options = {key: given.get(key, default) for key, (default, _) in OPTIONS[kind].items()}
        rate = options["sample-frequency"]
        high = options["high-freq"] if options["high-freq"] > 0 else rate / 2 + options["high-freq"]
        # The library ends the whole process on settings like these.
        checks = {
            "sample-frequency": 1000 <= rate <= 384000,
            "frame-shift": 1000 / max(rate, 1) <= options["frame-shift"] <= 1000,
            "frame-length": 2 <= options["frame-length"] <= 1000,
            "round-to-power-of-two": options["round-to-power-of-two"]
            or rate * options["frame-length"] // 1000 % 2 == 0,
            "preemphasis-coefficient": 0 <= options["preemphasis-coefficient"] <= 1,
            "window-type": options["window-type"] in WINDOWS,
            "num-mel-bins": 3 <= options["num-mel-bins"] <= 1024,
            "num-ceps": 1 <= options.get("num-ceps", 1) <= options["num-mel-bins"],
            "high-freq": 0 < high <= rate / 2,
            "low-freq": 0 <= options["low-freq"] < high,
        }
        for key, sound in checks.items():
            if not sound:
                raise DataError(f"{name}: --{key}={options[key]} is out of range, given the other options.")
        frontend = cls(kind, options)
        try:
            frontend.compute(np.zeros(1, np.float32), int(rate))
        except DataError as error:  # such as a mel bin too narrow to hold a frequency
            raise DataError(f"{name}: {error}") from error
        return frontend

    @classmethod
    def default(cls, rate: int) -> "KaldiFrontend":
        """13 MFCCs with c0, as many frames as Lhotse expects, and the same result on every run."""
        return cls.build(
            "mfcc", {"sample-frequency": float(rate), "use-energy": False, "snip-edges": False, "dither": 0.0}
        )

    @classmethod
    def from_conf(cls, path: PathLike) -> "KaldiFrontend":
        given = {}
        for number, line in read_lines(path):
            if line := line.partition("#")[0].strip():
                if not line.startswith("--"):
                    raise DataError(f"{path}, line {number}: expected --option=value, found '{line[:80]}'.")
                key, _, value = line[2:].partition("=")
                given[key.strip().lower().replace("_", "-")] = (number, value.strip())
        kind = _kind(path, set(given))
        values = {}
        for key, (number, value) in given.items():
            if key not in IGNORED:
                values[key] = _value(kind, key, value, f"{path}, line {number}")
        return cls.build(kind, values, path)

    def __post_init__(self) -> None:
        vars(self).update(
            sampling_rate=int(self.options["sample-frequency"]),
            frame_shift=self.options["frame-shift"] / 1000,
            feature_type=f"kaldi-{self.kind}",
        )

    def describe(self) -> dict[str, Any]:
        return {"library": "kaldi", "kind": self.kind, "options": self.options}

    def compute(self, samples: Array, rate: int) -> Array:
        import kaldi_native_fbank as knf

        settings = knf.MfccOptions() if self.kind == "mfcc" else knf.FbankOptions()
        settings.frame_opts.dither = 0
        for key, (_, target) in OPTIONS[self.kind].items():
            if target:
                group, _, attribute = target.rpartition(".")
                setattr(getattr(settings, group) if group else settings, attribute, self.options[key])
        own_rate = int(self.options["sample-frequency"])
        scaled = resample(samples, rate, own_rate) * np.float32(32768)
        if self.options["dither"]:  # seeded, unlike the library's, so that a run can be repeated
            scaled += self.options["dither"] * np.random.default_rng(len(scaled)).standard_normal(
                len(scaled), np.float32
            )
        try:
            online = knf.OnlineMfcc(settings) if self.kind == "mfcc" else knf.OnlineFbank(settings)
            for span in spans(len(scaled), 1 << 20):
                online.accept_waveform(own_rate, scaled[span].tolist())
            online.input_finished()
        except (ValueError, RuntimeError) as error:
            raise DataError(f"Kaldi's extractor failed ({error}). Check the options and the audio's level.") from error
        frames = [online.get_frame(t) for t in range(online.num_frames_ready)]
        return np.array(frames, np.float32).reshape(len(frames), online.dim)


def _kind(path: PathLike, keys: set[str]) -> str:
    """A config does not say which program reads it. Its options may; otherwise its name does."""
    for kind in OPTIONS:
        if keys & (set(OPTIONS[kind]) - set(SHARED) - {"use-energy"}):
            return kind
    name = str(path).replace("\\", "/").rpartition("/")[2].lower()
    if "plp" in name or "pitch" in name:
        raise DataError(f"{path} is neither an MFCC nor an fbank config. Extract with Kaldi, and pass the features.")
    if "fbank" not in name and "mfcc" not in name:
        log.info("Reading %s as an MFCC config; put 'fbank' in its name for filterbanks.", path)
    return "fbank" if "fbank" in name else "mfcc"


def _value(kind: str, key: str, text: str, where: str) -> Any:
    if key not in OPTIONS[kind]:
        raise DataError(f"{where}: --{key} is not an {kind} option. {suggest(key, OPTIONS[kind])}")
    default = OPTIONS[kind][key][0]
    try:
        value = TRUTHS[text.lower()] if isinstance(default, bool) else type(default)(text)
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(text)
    except (KeyError, ValueError):
        raise DataError(f"{where}: --{key} takes a value like {str(default).lower()}, not '{text}'.") from None
    return value
