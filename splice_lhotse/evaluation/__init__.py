"""Judges front ends by word error rate and by distance to the clean features."""

from .comparison import evaluate, train_recogniser
from .scores import Report, Score, word_errors

__all__ = ["Report", "Score", "evaluate", "train_recogniser", "word_errors"]
