"""Whether one front end makes fewer errors than another on the same utterances, beyond chance."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Array

#: How often a 95% interval misses.
RISK = 0.05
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


def compare(
    words: ArrayLike, before: ArrayLike, after: ArrayLike, speakers: ArrayLike | None = None, risk: float = RISK
) -> Comparison:
    """Each array is (N,): N utterances' words, their errors without and with a front end, and their speakers' numbers.

    The interval is the wider of those over utterances and over speakers. It misses with the chance `risk`.
    """
    lengths, differences = np.asarray(words, float), np.subtract(after, before, dtype=float)
    if not lengths.any():
        return Comparison(0.0, -math.inf, math.inf, "cannot tell")
    change, margin = differences.sum() / lengths.sum(), _margin(lengths, differences, risk)
    if speakers is not None:
        index = np.unique(speakers, return_inverse=True)[1]
        if np.count_nonzero(spoken := np.bincount(index, lengths)) > 1:
            margin = max(margin, _margin(spoken, np.bincount(index, differences), risk))
    points, low, high = (100 * float(share) for share in (change, change - margin, change + margin))
    if abs(change) <= margin or np.count_nonzero(differences) < FEWEST_CHANGED:
        return Comparison(points, low, high, "cannot tell")
    return Comparison(points, low, high, "better" if change < 0 else "worse")


def _margin(words: Array, differences: Array, risk: float) -> float:
    """Half of Student's interval for the ratio r = Σd / Σw, from (N,) words w and changes d of independent groups.

    With each group's share h = w / Σw, the variance is Σ (d − r·w)² / (1 − h) / (Σw)², and it has 1 / Σh² − 1 degrees
    of freedom. For groups of one size, that is the paired t-test. A group that outweighs the rest widens it.
    """
    from scipy.special import stdtrit

    if np.count_nonzero(words) < 2:
        return math.inf
    shares = words / words.sum()
    residuals = (differences - shares * differences.sum()) / words.sum()
    variance = np.sum(residuals**2 / (1 - shares))
    freedom = max(1, 1 / np.sum(shares**2) - 1)
    return float(stdtrit(freedom, 1 - risk / 2) * math.sqrt(variance))
