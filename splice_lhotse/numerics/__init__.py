"""Pure array code, public for plugin authors. Nothing here knows about files, corpora or stages."""

from .arrays import TINY_VARIANCE, Array, spans, stack_frames, time_mean
from .cepstra import dct_matrix
from .deltas import DELTA_WINDOWS, add_deltas, generate_trajectory
from .em import GMMStatistics, accumulate, initialise, update
from .gmm import DiagGMM
from .mllr import adapt_means
from .moments import Moments, match_covariances, regress
from .piecewise import PiecewiseLinear
from .resampling import resample

__all__ = [
    "DELTA_WINDOWS",
    "TINY_VARIANCE",
    "Array",
    "DiagGMM",
    "GMMStatistics",
    "Moments",
    "PiecewiseLinear",
    "accumulate",
    "adapt_means",
    "add_deltas",
    "dct_matrix",
    "generate_trajectory",
    "initialise",
    "match_covariances",
    "regress",
    "resample",
    "spans",
    "stack_frames",
    "time_mean",
    "update",
]
