"""What a plugin imports. It may also use `splice_lhotse.numerics`, `.hmm`, `.kaldi` and the top-level names."""

from .core.corpus import Corpus
from .core.limits import MAX_COMPONENTS
from .core.mixture import train_gmm
from .core.options import option
from .core.pipeline import Pipeline
from .core.progress import log, progress
from .core.stage import HasGMM, HasMovableGMM, Mapping, NoiseEstimator, Normaliser, Stage, State, Wrapper
from .core.utterance import Need, Utterance
from .errors import warn
from .hookspecs import hookimpl
from .numerics import Array

__all__ = [
    "MAX_COMPONENTS",
    "Array",
    "Corpus",
    "HasGMM",
    "HasMovableGMM",
    "Mapping",
    "Need",
    "NoiseEstimator",
    "Normaliser",
    "Pipeline",
    "Stage",
    "State",
    "Utterance",
    "Wrapper",
    "hookimpl",
    "log",
    "option",
    "progress",
    "train_gmm",
    "warn",
]
