"""PocketSphinx's own cepstra. Its Python API does not return them, but its decoder can log them to a file."""

import functools
import tempfile
import threading
from pathlib import Path
from typing import Any

import numpy as np

from splice_lhotse import DataError
from splice_lhotse.numerics import resample
from splice_lhotse.plugin import Array, Frontend

#: The settings that bear on the cepstra.
NAMES = (
    *("samprate", "frate", "wlen", "nfft", "alpha", "dither", "remove_dc", "remove_noise"),
    *("nfilt", "lowerf", "upperf", "unit_area", "round_filters", "doublebw", "transform", "ncep", "lifter"),
)

_ONE_AT_A_TIME = threading.Lock()


def read_feature_options(model: Path, overrides: dict[str, Any]) -> dict[str, Any]:
    """PocketSphinx's defaults, under an acoustic model's feat.params, under the overrides."""
    import pocketsphinx

    config, path = pocketsphinx.Config(), model / "feat.params"
    fields = path.read_text().split() if path.is_file() else []
    given = {name.lstrip("-"): value for name, value in zip(fields[::2], fields[1::2], strict=False)}
    if "samprate" not in given and float(given.get("upperf", "inf")) <= 4000:
        given["samprate"] = "8000"
    for name in given.keys() & NAMES:
        config.set_string(name, given[name])
    return {name: overrides.get(name, config[name]) for name in NAMES}


class SphinxFrontend(Frontend):
    feature_type = "pocketsphinx-mfcc"

    def __init__(self, options: dict[str, Any]) -> None:
        self.options = {name: options[name] for name in NAMES}  # a model file sets nothing else, such as a log's path
        self.sampling_rate = int(options["samprate"])
        self.frame_shift = 1 / options["frate"]

    def describe(self) -> dict[str, Any]:
        description = {"library": "pocketsphinx", "kind": "mfcc", "options": self.options}
        if self.options["transform"] == "dct":  # its other transforms are not the orthonormal one
            sizes = {"dim": self.options["ncep"], "bands": self.options["nfilt"], "lifter": self.options["lifter"]}
            description["layout"] = {**sizes, "filterbank": self._filterbank()}
        return description

    def _filterbank(self) -> dict[str, Any]:
        names = {
            "count": "nfilt",
            "low": "lowerf",
            "high": "upperf",
            "unit_area": "unit_area",
            "preemphasis": "alpha",
            "length": "wlen",
        }
        times = {"rate": self.sampling_rate, "start": self.options["wlen"] / 2, "shift": self.frame_shift}
        return {field: self.options[name] for field, name in names.items()} | times

    def compute(self, samples: Array, rate: int) -> Array:
        scaled = 32768 * resample(samples, rate, int(self.options["samprate"]))
        if not len(scaled):
            return np.empty((0, self.options["ncep"]), np.float32)
        with _ONE_AT_A_TIME:
            decoder, folder = _logging_decoder(tuple(self.options.items()))
            decoder.reinit_feat()  # forgets the last utterance's noise, and seeds the dither again
            decoder.start_utt()
            decoder.process_raw(scaled.round().clip(-32768, 32767).astype("<i2").tobytes(), full_utt=True)
            decoder.end_utt()
            (log,) = Path(folder.name).glob("*.mfc")
            cepstra = np.fromfile(log, ">f4", offset=4)  # after a count
            log.unlink()
        return cepstra.astype(np.float32).reshape(-1, self.options["ncep"])


@functools.lru_cache(2)
def _logging_decoder(options: tuple[tuple[str, Any], ...]) -> tuple[Any, "tempfile.TemporaryDirectory[str]"]:
    """It searches whether or not the words are wanted, so it gets next to nothing to search."""
    try:
        import pocketsphinx
    except ImportError:
        raise DataError("These features need PocketSphinx. Install splice-lhotse[pocketsphinx].") from None

    folder = tempfile.TemporaryDirectory(prefix="splice-lhotse-")
    dictionary = Path(folder.name, "one.dict")
    dictionary.write_text("a AH\n")
    idle = {"lm": None, "dict": str(dictionary), "keyphrase": "a", "ds": 1000, "topn": 1, "pl_window": 0}
    decoder = pocketsphinx.Decoder(**idle, mfclogdir=folder.name, seed=1, loglevel="FATAL")
    for name, value in options:  # only now, since loading the bundled model sets its own
        decoder.config[name] = value
    return decoder, folder
