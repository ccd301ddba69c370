"""Word errors and feature distances, of one utterance and of several."""

import dataclasses
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..scoring.words import missed_words, stretches, word_errors

KINDS_OF_ERROR = ("substitutions", "deletions", "insertions")


@dataclasses.dataclass(frozen=True)
class Score:
    """One system on one utterance. Without a recogniser or a clean side, those counts are zero."""

    system: str
    id: str
    condition: str
    reference: str | None = None
    hypothesis: str | None = None
    words: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0
    squared_error: float = 0.0
    cells: int = 0
    speaker: str | None = None
    #: The clean utterance that it is paired with, if that has another id.
    copy_of: str | None = None
    #: The words of the reference that were not heard.
    missed: Sequence[str] = ()
    #: The words and the errors of each stretch, if the utterance is long enough to have several.
    stretches: Sequence[Sequence[int]] = ()

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions


def with_errors(score: Score, said: list[str], heard: list[str]) -> Score:
    """The score with all that follows from the words of its reference and its hypothesis."""
    substitutions, deletions, insertions = word_errors(said, heard)
    parts = stretches(said, heard)
    return dataclasses.replace(
        score,
        words=len(said),
        substitutions=substitutions,
        deletions=deletions,
        insertions=insertions,
        missed=missed_words(said, heard),
        stretches=tuple(parts) if len(parts) > 1 else (),
    )


class Total(NamedTuple):
    """One system's figures over several utterances. `wer` is in percent, and None if nothing was decoded."""

    utterances: int
    words: int
    errors: int
    #: In percent.
    wer: float | None
    #: The root mean square difference from the clean features.
    distance: float | None

    @classmethod
    def of(cls, scores: Sequence[Score]) -> "Total":
        words, errors, cells = (sum(getattr(score, name) for score in scores) for name in ("words", "errors", "cells"))
        distance = math.sqrt(sum(score.squared_error for score in scores) / cells) if cells else None
        return cls(len(scores), words, errors, 100 * errors / words if words else None, distance)


def snr_of(condition: str) -> float | None:
    """From a label such as mix's `cafe_5dB`, or `N1_SNR5`."""
    found = re.search(r"(?:^|_)(-?\d+(?:\.\d+)?)db$|snr_?(-?\d+(?:\.\d+)?)$", condition.lower())
    return float(found[1] or found[2]) if found else None
