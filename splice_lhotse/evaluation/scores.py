"""Word errors and feature distances, per utterance and per condition."""

import dataclasses
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ..core.files import PathLike
from ..numerics import Array


def word_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> tuple[int, int, int]:
    """The substitutions, deletions and insertions of a cheapest alignment."""
    row = [(count, 0, 0, count) for count in range(len(hypothesis) + 1)]
    for count, word in enumerate(reference, 1):
        above, row = row, [(count, 0, count, 0)]
        for heard, diagonal, up in zip(hypothesis, above, above[1:], strict=False):
            wrong, left = word != heard, row[-1]
            substitute = (diagonal[0] + wrong, diagonal[1] + wrong, *diagonal[2:])
            row.append(min(substitute, (up[0] + 1, up[1], up[2] + 1, up[3]), (left[0] + 1, *left[1:3], left[3] + 1)))
    return row[-1][1:]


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
    utterances: int
    words: int
    errors: int
    #: In percent.
    wer: float | None
    #: The root mean square difference from the clean features.
    distance: float | None

    @classmethod
    def of(cls, scores: Sequence[Score]) -> "Total":
        words, errors, cells = (sum(getattr(each, name) for each in scores) for name in ("words", "errors", "cells"))
        distance = math.sqrt(sum(each.squared_error for each in scores) / cells) if cells else None
        return cls(len(scores), words, errors, 100 * errors / words if words else None, distance)


def snr_of(condition: str) -> float | None:
    """From a label such as mix's `cafe_5dB`, or `N1_SNR5`."""
    found = re.search(r"(?:^|_)(-?\d+(?:\.\d+)?)db$|snr_?(-?\d+(?:\.\d+)?)$", condition.lower())
    return float(found[1] or found[2]) if found else None


@dataclasses.dataclass
class Report:
    """What `evaluate` found. Print it for a table."""

    scores: list[Score]
    #: An utterance's id, and its features under several titles, for the picture.
    example: tuple[str, dict[str, Array]] | None = dataclasses.field(default=None, repr=False)
    #: How many test utterances were left out for want of a clean side.
    skipped: int = 0

    @property
    def systems(self) -> list[str]:
        return list(dict.fromkeys(each.system for each in self.scores))

    @property
    def conditions(self) -> list[str]:
        """Clean speech first, then each noise from the quietest to the loudest."""

        def order(name: str) -> tuple[bool, str, float]:
            snr = snr_of(name)
            return name != "clean", name if snr is None else re.sub(r"-?[\d.]+(?i:db)?$", "", name), -(snr or 0)

        return sorted({each.condition for each in self.scores}, key=order)

    def total(self, system: str, conditions: Iterable[str] | None = None) -> Total:
        """One system's figures, pooled over these conditions or over all."""
        wanted = None if conditions is None else {conditions} if isinstance(conditions, str) else set(conditions)
        return Total.of(
            [each for each in self.scores if each.system == system and (wanted is None or each.condition in wanted)]
        )

    def rows(self) -> list[dict[str, Any]]:
        """A row for each system in each condition, then for each system in `all`."""
        groups: dict[tuple[str, str], list[Score]] = {
            (name, system): [] for name in self.conditions for system in self.systems
        }
        for each in self.scores:
            groups[each.condition, each.system].append(each)
        totals = {key: Total.of(scores) for key, scores in groups.items()}
        totals |= {("all", system): self.total(system) for system in self.systems}
        return [{"condition": name, "system": system, **total._asdict()} for (name, system), total in totals.items()]

    def tables(self) -> dict[str, list[list[str]]]:
        """For each measure that there is, a grid of conditions by systems, with headings."""
        rows, tables = self.rows(), {}
        for title, key, digits in (("Word error rate (%)", "wer", 1), ("Distance to clean (RMS)", "distance", 3)):
            if any(row[key] is not None for row in rows):
                grid: dict[str, list[str]] = {}
                for row in rows:
                    grid.setdefault(row["condition"], []).append("-" if row[key] is None else f"{row[key]:.{digits}f}")
                tables[title] = [["condition", *self.systems], *([name, *cells] for name, cells in grid.items())]
        return tables

    def __str__(self) -> str:
        blocks = []
        for title, grid in self.tables().items():
            widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
            lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in grid]
            blocks.append("\n".join([title, *lines]))
        return "\n\n".join(blocks)

    def write(self, directory: PathLike) -> None:
        """Write report.html, report.json, conditions.csv and utterances.csv. It needs the `report` extra."""
        from .page import write_report

        write_report(self, directory)
