"""A small trainable front end that keeps a frozen speech recogniser working in noise.

    model = splice_lhotse.fit(noisy=noisy_cuts, clean=clean_cuts)
    enhanced = model.apply(features)

Names load on first use, so that the command line starts at once and tables never wait for torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import (
    DataError,
    ModelError,
    OutputError,
    PipelineError,
    PluginError,
    RecogniserError,
    SpliceError,
    SpliceWarning,
    UtteranceError,
)
from .version import __version__

if TYPE_CHECKING:
    from .cuts import Compensate, CompensateAudio, CompensatedExtractor
    from .jobs.apply import apply, read
    from .jobs.evaluate import evaluate
    from .jobs.fitting.fit import fit
    from .jobs.mix import mix
    from .jobs.train_recogniser import train_recogniser
    from .models.model import Model, load
    from .registry import register, unregister

_HOMES = {
    "Compensate": "cuts",
    "CompensateAudio": "cuts",
    "CompensatedExtractor": "cuts",
    "Model": "models.model",
    "apply": "jobs.apply",
    "evaluate": "jobs.evaluate",
    "fit": "jobs.fitting.fit",
    "load": "models.model",
    "mix": "jobs.mix",
    "read": "jobs.apply",
    "register": "registry",
    "train_recogniser": "jobs.train_recogniser",
    "unregister": "registry",
}

__all__ = [
    "Compensate",
    "CompensateAudio",
    "CompensatedExtractor",
    "DataError",
    "Model",
    "ModelError",
    "OutputError",
    "PipelineError",
    "PluginError",
    "RecogniserError",
    "SpliceError",
    "SpliceWarning",
    "UtteranceError",
    "__version__",
    "apply",
    "evaluate",
    "fit",
    "load",
    "mix",
    "read",
    "register",
    "train_recogniser",
    "unregister",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
