"""The public names for judging models, by word error rate and by distance to the clean features."""

from .jobs.evaluate import evaluate
from .jobs.train_recogniser import train_recogniser
from .reports.report import Report
from .reports.scores import Score
from .scoring.verdict import Comparison
from .scoring.words import word_errors

__all__ = ["Comparison", "Report", "Score", "evaluate", "train_recogniser", "word_errors"]
