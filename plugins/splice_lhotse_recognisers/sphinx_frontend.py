"""PocketSphinx's own cepstra. Its Python API does not return them, but its decoder can log them to a file."""

import shutil
import tempfile
import threading
from pathlib import Path
from typing import Any

import numpy as np

from splice_lhotse import DataError, RecogniserError
from splice_lhotse.numerics import resample
from splice_lhotse.plugin import Array, Frontend

from .caching import per_process
from .sphinx_files import SEARCHES

#: The settings that bear on the cepstra.
NAMES = (
    *("samprate", "frate", "wlen", "nfft", "alpha", "dither", "remove_dc", "remove_noise"),
    *("nfilt", "lowerf", "upperf", "unit_area", "round_filters", "doublebw", "transform", "ncep", "lifter"),
)
#: The first two give spectra. A warp is kept in global variables, which every decoder in the process would share.
UNSUPPORTED = ("logspec", "smoothspec", "warp_params")
#: No model has this rate, so it shows that feat.params names none.
NO_RATE = 16001


def read_feature_options(model: Path, overrides: dict[str, Any]) -> dict[str, Any]:
    """PocketSphinx's defaults, under an acoustic model's feat.params as it reads that file, under the overrides."""
    import pocketsphinx

    settings = {"samprate": NO_RATE, "loglevel": "FATAL", **overrides, "hmm": str(model), "dict": None}
    try:
        config = pocketsphinx.Decoder(**settings | dict.fromkeys(SEARCHES)).config
    except RuntimeError as error:
        raise RecogniserError(f"PocketSphinx cannot load {model}. The option loglevel=ERROR shows why.") from error
    options = dict(config.items()) | overrides
    if refused := [name for name in UNSUPPORTED if options[name]]:
        raise RecogniserError(
            f"{model} has the setting {refused[0]}, which is not supported. Run it through `command:`."
        )
    if options["samprate"] == NO_RATE:
        options["samprate"] = 8000 if options["upperf"] <= 4000 else 16000
    return {name: options[name] for name in NAMES}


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
        pcm = scaled.round().clip(-32768, 32767).astype("<i2").tobytes()
        cepstra = _extractor(tuple(self.options.items())).cepstra(pcm)
        return cepstra.astype(np.float32).reshape(-1, self.options["ncep"])


class _Extractor:
    """A decoder searches whether or not the words are wanted, so this one gets next to nothing to search."""

    def __init__(self, options: tuple[tuple[str, Any], ...]) -> None:
        try:
            import pocketsphinx
        except ImportError:
            raise DataError("These features need PocketSphinx. Install splice-lhotse[pocketsphinx].") from None

        with tempfile.TemporaryDirectory(prefix="splice-lhotse-") as folder:
            dictionary = Path(folder, "one.dict")
            dictionary.write_text("a AH\n")
            idle = {"lm": None, "dict": str(dictionary), "keyphrase": "a", "ds": 1000, "topn": 1, "pl_window": 0}
            self.decoder = pocketsphinx.Decoder(**idle, mfclogdir=folder, seed=1, loglevel="FATAL")
        for name, value in options:  # only now, since loading the bundled model sets its own
            self.decoder.config[name] = value
        self.folder, self.one_at_a_time = Path(folder), threading.Lock()

    def cepstra(self, pcm: bytes) -> Array:
        """The folder exists only during a call, since a worker may be ended with no chance to remove it."""
        with self.one_at_a_time:
            self.folder.mkdir(0o700)
            try:
                self.decoder.reinit_feat()  # forgets the last utterance's noise, and seeds the dither again
                self.decoder.start_utt()
                self.decoder.process_raw(pcm, full_utt=True)
                self.decoder.end_utt()
                (log,) = self.folder.glob("*.mfc")
                return np.fromfile(log, ">f4", offset=4)  # after a count
            finally:
                shutil.rmtree(self.folder)


_extractor = per_process(_Extractor)
