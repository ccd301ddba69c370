"""The config files of compute-mfcc-feats and compute-fbank-feats."""

import math
from pathlib import Path
from typing import Any

from ..errors import DataError, suggest
from ..files.paths import PathLike, input_path
from ..files.text import read_lines
from ..limits import MAX_NESTING
from ..progress import log

SHARED: dict[str, Any] = {
    "sample-frequency": 16000.0,
    "frame-length": 25.0,
    "frame-shift": 10.0,
    "preemphasis-coefficient": 0.97,
    "remove-dc-offset": True,
    "window-type": "povey",
    "blackman-coeff": 0.42,
    "round-to-power-of-two": True,
    "snip-edges": True,
    "dither": 1.0,
    "num-mel-bins": 23,
    "low-freq": 20.0,
    "high-freq": 0.0,
    "energy-floor": 0.0,
    "raw-energy": True,
    "htk-compat": False,
}
#: The options that a model always records, with Kaldi's defaults.
USUAL = {
    "mfcc": {**SHARED, "use-energy": True, "num-ceps": 13, "cepstral-lifter": 22.0},
    "fbank": {**SHARED, "use-energy": False, "use-log-fbank": True, "use-power": True},
}
#: Those that it records only where they are set. Unlike Kaldi, we resample unless the config forbids it.
RARE: dict[str, Any] = {
    "subtract-mean": False,
    "vtln-warp": 1.0,
    "vtln-low": 100.0,
    "vtln-high": -500.0,
    "allow-upsample": True,
    "allow-downsample": True,
}
#: Those that choose among the audio at hand, and are no part of a model.
CHOOSING: dict[str, Any] = {"channel": -1, "min-duration": 0.0}
#: Those that concern Kaldi's own logs and files.
IGNORED = {
    "max-feature-vectors",
    "verbose",
    "print-args",
    "help",
    "debug-mel",
    "output-format",
    "write-utt2dur",
    "utt2spk",
}
#: Those that give away the config of an online decoder.
ONLINE = ("mfcc-config", "fbank-config", "plp-config", "feature-type", "ivector-extraction-config")
TRUTHS = {"": True, "true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


def read_conf(path: PathLike) -> tuple[str, dict[str, Any]]:
    """The kind of features, "mfcc" or "fbank", and the options that the file sets."""
    given = _settings(path)
    if online := next((key for key in ONLINE if key in given), None):
        inner = given[online][1] if online in ONLINE[:2] else "the mfcc.conf or fbank.conf that it names"
        raise DataError(f"{path} configures an online decoder, as online.conf does. The front end is {inner}.")
    where, warps = given.pop("vtln-map", ("", ""))
    if warps:
        raise DataError(
            f"{where}: a warp for each speaker is not supported. Extract with Kaldi, and pass the features."
        )
    kind = _kind(path, set(given))
    defaults = USUAL[kind] | RARE | CHOOSING
    for key, (where, _) in given.items():
        if key not in defaults and key not in IGNORED:
            raise DataError(f"{where}: --{key} is not an {kind} option. {suggest(key, defaults)}")
    return kind, {key: _value(key, defaults[key], *given[key]) for key in given if key in defaults}


def _settings(path: PathLike, outer: tuple[Path, ...] = ()) -> dict[str, tuple[str, str]]:
    """Each option's place and text."""
    given, real = {}, Path(path).absolute()
    for number, line in read_lines(path):
        where = f"{path}, line {number}"
        if not (line := line.partition("#")[0].strip()):
            continue
        if not line.startswith("--"):
            raise DataError(f"{where}: expected --option=value, found '{line[:80]}'.")
        name, _, value = line[2:].partition("=")
        if (key := name.strip().lower().replace("_", "-")) != "config":
            given[key] = (where, value.strip())
        elif len(outer) < MAX_NESTING:
            given |= _settings(input_path(value.strip(), real), (*outer, real))
        else:
            raise DataError(f"{where}: the config includes itself. Remove --config.")
    return given


def _kind(path: PathLike, keys: set[str]) -> str:
    """A config does not say which program reads it. Its options may; otherwise its name does."""
    name = Path(path).name.lower()
    foreign = keys & {"lpc-order", "compress-factor", "cepstral-scale", "min-f0", "max-f0", "norm-vars", "cmn-window"}
    for kind in () if foreign else USUAL:
        if keys & (set(USUAL[kind]) - set(SHARED) - {"use-energy"}):
            return kind
    if foreign or "plp" in name or "pitch" in name or "cmvn" in name:
        raise DataError(f"{path} is neither an MFCC nor an fbank config. Extract with Kaldi, and pass the features.")
    if "fbank" not in name and "mfcc" not in name:
        log.info("Reading %s as an MFCC config; put 'fbank' in its name for filterbanks.", path)
    return "fbank" if "fbank" in name else "mfcc"


def _value(key: str, default: Any, where: str, text: str) -> Any:
    try:
        value = TRUTHS[text.lower()] if isinstance(default, bool) else type(default)(text)
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(text)
    except (KeyError, ValueError):
        raise DataError(f"{where}: --{key} takes a value like {str(default).lower()}, not '{text}'.") from None
    return value
