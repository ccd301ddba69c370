"""Whether one front end makes fewer errors than another on the same utterances, beyond chance."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

CONFIDENCE = 0.95
#: Even a clean sweep of fewer utterances than this happens by chance more than once in twenty times.
FEWEST_CHANGED = 6
COMPARISON_HEADINGS = ("change", "95% interval", "verdict")


class Comparison(NamedTuple):
    """A change in word error rate against no front end, in points. Below zero is better."""

    change: float
    #: The ends of its 95% interval. They are infinite for a single utterance.
    low: float
    high: float
    verdict: Literal["better", "worse", "cannot tell"]

    def cells(self) -> list[str]:
        """For a table, under COMPARISON_HEADINGS."""
        return [f"{self.change:+.1f}", interval_text((self.low, self.high)), self.verdict]


def interval_text(ends: Sequence[float] | None) -> str:
    return "{:+.1f} to {:+.1f}".format(*ends) if ends and math.isfinite(ends[0]) else "unknown"


def original_id(id: str, condition: str | None) -> str:
    """`mix --every-condition` repeats an utterance under longer ids. Its copies are one piece of evidence."""
    return id.removesuffix(f"-{condition}")


def compare(words: ArrayLike, before: ArrayLike, after: ArrayLike) -> Comparison:
    """Each argument is (N,): the words of N independent utterances, and their errors without and with a front end.

    With d = after − before, the change is r = Σd / Σw. Its interval is Student's, on the variance of a ratio:
    N/(N − 1) · Σ(d − r·w)² / (Σw)².
    """
    from scipy.special import stdtrit

    lengths = np.asarray(words, float)
    differences = np.subtract(after, before, dtype=float)
    count, total = len(lengths), max(lengths.sum(), 1)
    change, margin = differences.sum() / total, math.inf
    if count > 1:
        variance = count / (count - 1) * np.square(differences - change * lengths).sum() / total**2
        margin = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * math.sqrt(variance)
    points, low, high = (100 * float(share) for share in (change, change - margin, change + margin))
    if abs(change) <= margin or np.count_nonzero(differences) < FEWEST_CHANGED:
        return Comparison(points, low, high, "cannot tell")
    return Comparison(points, low, high, "better" if change < 0 else "worse")
