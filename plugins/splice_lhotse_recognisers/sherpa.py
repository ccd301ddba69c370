"""The denoisers of sherpa-onnx, through its own library."""

import hashlib
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from splice_lhotse import ModelError
from splice_lhotse.numerics import resample
from splice_lhotse.plugin import Array, Denoiser

from .caching import per_process

#: The class of each model's config, by the model_type in its file's metadata.
CONFIGS = {"gtcrn": "OfflineSpeechDenoiserGtcrnModelConfig", "dpdfnet": "OfflineSpeechDenoiserDpdfNetModelConfig"}
#: The seconds of silence that follow the audio, since the library leaves out its last partial frames.
TAIL = 0.1
REMEDY = "Write sherpa:FILE with one of sherpa-onnx's speech enhancement models, such as gtcrn_simple.onnx."


class Sherpa(Denoiser):
    """A speech enhancement model of sherpa-onnx: GTCRN or DPDFNet. FILE is its ONNX file."""

    name = "sherpa"
    usage = ":FILE"
    requires: ClassVar = {"sherpa_onnx": "splice-lhotse[sherpa]", "onnxruntime": "splice-lhotse[sherpa]"}

    def __init__(self, argument: str = "") -> None:
        super().__init__(argument)
        self.path = Path(argument).expanduser().absolute()
        if not self.path.is_file():
            raise ModelError(f"There is no denoiser at '{argument}'. {REMEDY}")
        self._library()

    def _library(self) -> Any:
        return _load(self.path, self.path.stat().st_mtime_ns)

    def denoise(self, samples: Array, rate: int) -> Array:
        library = self._library()
        padded = np.pad(samples, (0, round(TAIL * rate)))
        denoised = library.run(resample(padded, rate, library.sample_rate), library.sample_rate).samples
        return resample(np.array(denoised, np.float32), library.sample_rate, rate)[: len(samples)]

    def checksum(self) -> str:
        return hashlib.sha256(self.path.read_bytes()).hexdigest()


@per_process
def _load(path: Path, version: int) -> Any:
    """Once in each process, and again if the file is replaced."""
    import sherpa_onnx

    kind = _model_type(path)
    if not hasattr(sherpa_onnx, CONFIGS[kind]):
        raise ModelError(f"{path} is a {kind}, which this sherpa-onnx lacks. Run: pip install --upgrade sherpa-onnx")
    network = getattr(sherpa_onnx, CONFIGS[kind])(model=str(path))
    config = sherpa_onnx.OfflineSpeechDenoiserModelConfig(**{kind: network}, num_threads=1)
    return sherpa_onnx.OfflineSpeechDenoiser(sherpa_onnx.OfflineSpeechDenoiserConfig(config))


def _model_type(path: Path) -> str:
    """It is read beforehand, since sherpa-onnx ends the whole process when a file is not what it expects."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    try:
        session = onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # its errors share no narrower class
        raise ModelError(f"ONNX Runtime cannot load {path} ({error}). {REMEDY}") from error
    kind = session.get_modelmeta().custom_metadata_map.get("model_type")
    if kind not in CONFIGS:
        raise ModelError(f"{path} " + (f"is a '{kind}'." if kind else "lacks sherpa-onnx's metadata.") + f" {REMEDY}")
    return kind
