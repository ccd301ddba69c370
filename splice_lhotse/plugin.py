"""What a plugin imports. It may also use `splice_lhotse.numerics`, `.nn`, `.hmm`, `.kaldi` and the top-level names."""

from .core.candidates import fit_candidate
from .core.denoiser import CleansAudio, Denoiser
from .core.denoising import open_denoiser
from .core.gmm_training import train_gmm
from .core.loss import AUDIO_RATE, CanGenerate, RecogniserLoss
from .core.options import option
from .core.pipeline import HasCandidates, Pipeline, Wrapper
from .core.reader import Reader, Record
from .core.recogniser import Recogniser
from .core.stage import (
    CanStream,
    HasGMM,
    HasLayout,
    HasModule,
    HasMovableGMM,
    Mapping,
    NoiseEstimator,
    Normaliser,
    Stage,
    State,
)
from .core.streams import Chain, EachChunk, LateStream, SideBySide, Stream
from .errors import warn
from .features.filterbank import Filterbank
from .features.frontend import Frontend
from .features.layout import Layout
from .features.layout_search import find_layout, is_added_noise
from .features.opening import open_frontend
from .hookspecs import hookimpl
from .limits import MAX_COMPONENTS
from .models.strength import HasStrength
from .numerics import Array
from .parallel.corpus import Corpus
from .progress import log, progress
from .utterances.utterance import Need, Utterance

__all__ = [
    "AUDIO_RATE",
    "MAX_COMPONENTS",
    "Array",
    "CanGenerate",
    "CanStream",
    "Chain",
    "CleansAudio",
    "Corpus",
    "Denoiser",
    "EachChunk",
    "Filterbank",
    "Frontend",
    "HasCandidates",
    "HasGMM",
    "HasLayout",
    "HasModule",
    "HasMovableGMM",
    "HasStrength",
    "LateStream",
    "Layout",
    "Mapping",
    "Need",
    "NoiseEstimator",
    "Normaliser",
    "Pipeline",
    "Reader",
    "Recogniser",
    "RecogniserLoss",
    "Record",
    "SideBySide",
    "Stage",
    "State",
    "Stream",
    "Utterance",
    "Wrapper",
    "find_layout",
    "fit_candidate",
    "hookimpl",
    "is_added_noise",
    "log",
    "open_denoiser",
    "open_frontend",
    "option",
    "progress",
    "train_gmm",
    "warn",
]
