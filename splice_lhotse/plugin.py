"""What a plugin imports. It may also use `splice_lhotse.numerics`, `.nn`, `.hmm`, `.kaldi` and the top-level names."""

from .core.corpus import Corpus
from .core.filterbank import Filterbank
from .core.frontend import Frontend
from .core.layout import Layout
from .core.layout_search import find_layout, is_added_noise
from .core.limits import MAX_COMPONENTS
from .core.mixture import train_gmm
from .core.options import option
from .core.pipeline import Pipeline
from .core.progress import log, progress
from .core.recogniser import Recogniser
from .core.stage import (
    CanStream,
    HasCandidates,
    HasGMM,
    HasLayout,
    HasModule,
    HasMovableGMM,
    Mapping,
    NoiseEstimator,
    Normaliser,
    Stage,
    State,
    Wrapper,
)
from .core.streams import Chain, EachChunk, SideBySide, Stream
from .core.utterance import Need, Utterance
from .errors import warn
from .hookspecs import hookimpl
from .numerics import Array

__all__ = [
    "MAX_COMPONENTS",
    "Array",
    "CanStream",
    "Chain",
    "Corpus",
    "EachChunk",
    "Filterbank",
    "Frontend",
    "HasCandidates",
    "HasGMM",
    "HasLayout",
    "HasModule",
    "HasMovableGMM",
    "Layout",
    "Mapping",
    "Need",
    "NoiseEstimator",
    "Normaliser",
    "Pipeline",
    "Recogniser",
    "SideBySide",
    "Stage",
    "State",
    "Stream",
    "Utterance",
    "Wrapper",
    "find_layout",
    "hookimpl",
    "is_added_noise",
    "log",
    "option",
    "progress",
    "train_gmm",
    "warn",
]
