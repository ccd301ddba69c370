"""Word errors and feature distances, per utterance and per condition, and the verdict on each front end."""

import collections
import dataclasses
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..numerics import Array
from ..progress import aligned
from ..scoring.evidence import original_id
from ..scoring.verdict import COMPARISON_HEADINGS, Comparison, compare

VERDICTS = "Word error rate against {} (points)"
NO_PROOF = "A smaller distance does not mean fewer errors. Pass --recogniser to count those."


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

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions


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


def _as_set(conditions: Iterable[str] | None) -> set[str] | None:
    if conditions is None:
        return None
    return {conditions} if isinstance(conditions, str) else set(conditions)


@dataclasses.dataclass
class Results:
    """The scores of several systems on one test set, and the figures that follow from them."""

    scores: list[Score]
    #: An utterance's id, and its features under several titles, for the picture.
    example: tuple[str, dict[str, Array]] | None = dataclasses.field(default=None, repr=False)
    #: How many test utterances were left out for want of a clean side.
    skipped: int = 0
    #: The system without a front end, against which the others get a verdict.
    baseline: str | None = None
    #: The example's samples and their rate, under the same titles, if the test set is audio.
    sounds: dict[str, tuple[Array, int]] = dataclasses.field(default_factory=dict, repr=False)

    @property
    def systems(self) -> list[str]:
        return list(dict.fromkeys(score.system for score in self.scores))

    @property
    def conditions(self) -> list[str]:
        """Clean speech first, then each noise from the quietest to the loudest."""

        def order(name: str) -> tuple[bool, str, float]:
            snr = snr_of(name)
            return name != "clean", name if snr is None else re.sub(r"-?[\d.]+(?i:db)?$", "", name), -(snr or 0)

        return sorted({score.condition for score in self.scores}, key=order)

    def total(self, system: str, conditions: Iterable[str] | None = None) -> Total:
        """One system's figures, pooled over these conditions or over all."""
        return Total.of(self._select(system, _as_set(conditions)))

    def compare(self, system: str, conditions: Iterable[str] | None = None) -> Comparison | None:
        """One system's word errors against the baseline's, on the same utterances.

        Returns:
            The change in points, its 95% interval and the verdict, pooled over these conditions or over all.
            None if there is no baseline, or no words were scored.
        """
        wanted = _as_set(conditions)
        before = {score.id: score.errors for score in self._select(self.baseline, wanted)}
        counts: dict[str, Array] = collections.defaultdict(lambda: np.zeros(3))
        for score in self._select(system, wanted):
            if score.id in before and score.hypothesis is not None:
                counts[original_id(score.id, score.condition)] += score.words, before[score.id], score.errors
        return compare(*np.transpose(list(counts.values()))) if counts else None

    def _select(self, system: str | None, conditions: set[str] | None) -> list[Score]:
        own = (score for score in self.scores if score.system == system)
        return [score for score in own if conditions is None or score.condition in conditions]

    def rows(self) -> list[dict[str, Any]]:
        """A row for each system in each condition, then for each system in `all`."""
        groups: dict[tuple[str, str], list[Score]] = {
            (name, system): [] for name in self.conditions for system in self.systems
        }
        for score in self.scores:
            groups[score.condition, score.system].append(score)
        totals = {key: Total.of(scores) for key, scores in groups.items()}
        totals |= {("all", system): self.total(system) for system in self.systems}
        return [{"condition": name, "system": system, **total._asdict()} for (name, system), total in totals.items()]

    def tables(self) -> dict[str, list[list[str]]]:
        """For each measure that there is, a grid of conditions by systems, with headings. Then the verdicts."""
        rows, tables = self.rows(), {}
        for title, key, digits in (("Word error rate (%)", "wer", 1), ("Distance to clean (RMS)", "distance", 3)):
            if any(row[key] is not None for row in rows):
                grid: dict[str, list[str]] = {}
                for row in rows:
                    grid.setdefault(row["condition"], []).append("-" if row[key] is None else f"{row[key]:.{digits}f}")
                tables[title] = [["condition", *self.systems], *([name, *cells] for name, cells in grid.items())]
        if comparisons := verdicts(self):
            lines = [[system, speech, *comparison.cells()] for (system, speech), comparison in comparisons.items()]
            tables[VERDICTS.format(self.baseline)] = [["front end", "speech", *COMPARISON_HEADINGS], *lines]
        return tables

    def __str__(self) -> str:
        blocks = [f"{title}\n{aligned(grid)}" for title, grid in self.tables().items()]
        if all(score.hypothesis is None for score in self.scores):
            blocks.append(NO_PROOF)
        return "\n\n".join(blocks)


def verdicts(results: Results) -> dict[tuple[str, str], Comparison]:
    """By system and kind of speech: all of it, and clean and noisy apart where the test set has both."""
    noisy = [name for name in results.conditions if name != "clean"]
    parts: dict[str, list[str] | None] = {"all": None}
    if noisy and "clean" in results.conditions:
        parts = {"clean": ["clean"], "noisy": noisy, **parts}
    return {
        (system, speech): comparison
        for system in results.systems
        for speech, conditions in parts.items()
        if system != results.baseline and (comparison := results.compare(system, conditions))
    }
