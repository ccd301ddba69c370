"""The speech that a training holds out, and what its loss can tell."""

import math
from dataclasses import dataclass

import numpy as np

from splice_lhotse.plugin import Array

from .transcribed import Example, by_speaker

#: This share of the speech is held out, but no more than this many frames.
SHARE, MOST_FRAMES = 0.08, 10_000
#: A rise of the loss by fewer standard errors than this may be chance.
STANDARD_ERRORS = 2


def hold_out(examples: list[Example], rng: np.random.Generator) -> tuple[list[Example], list[Example]]:
    """The rest and what is held out: whole speakers if they are small enough, and otherwise utterances."""
    usable = [example for example in examples if example.target is not None]
    wanted = min(MOST_FRAMES, SHARE * sum(example.frames for example in usable))
    groups = [group for group in by_speaker(usable) if sum(example.frames for example in group) <= 1.5 * wanted]
    if len(groups) < 3:
        groups = [[example] for example in usable]
    held: list[Example] = []
    for index in rng.permutation(len(groups))[:-1]:
        held += groups[index]
        if sum(example.frames for example in held) >= wanted:
            break
    chosen = set(held)
    return [example for example in examples if example not in chosen], held


@dataclass(frozen=True)
class HeldLoss:
    """Each held-out part's loss and frames, both (P,). A part whose loss is not finite does not count."""

    losses: Array
    frames: Array

    @property
    def mean(self) -> float:
        finite = np.isfinite(self.losses)
        return float(np.average(self.losses[finite], weights=self.frames[finite])) if finite.any() else math.inf

    def is_clearly_above(self, other: "HeldLoss") -> bool:
        """m > STANDARD_ERRORS · √(P / (P − 1) · Σ w² (d − m)²), for the same parts.

        Each part has a difference d and a share w of the frames, and m = Σ w d.
        """
        both = np.isfinite(self.losses) & np.isfinite(other.losses)
        if (count := both.sum()) < 2:
            return self.mean > other.mean
        differences, shares = self.losses[both] - other.losses[both], self.frames[both] / self.frames[both].sum()
        rise = shares @ differences
        error = np.linalg.norm(shares * (differences - rise)) * math.sqrt(count / (count - 1))
        return bool(rise > STANDARD_ERRORS * error)
