"""Judges front ends by word error rate and by distance to the clean features."""

from ..judging.verdict import Comparison
from ..judging.words import word_errors
from .comparison import evaluate
from .report import Report
from .scores import Score
from .small_recogniser import train_recogniser

__all__ = ["Comparison", "Report", "Score", "evaluate", "train_recogniser", "word_errors"]
