"""Word error rates in Aurora-2's manner, with bootstrap intervals, as Markdown."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .experiment import SETS, Experiment
from .systems import System

Rows = Sequence[Sequence[Any]]
WEIGHTS = np.array([2, 2, 1]) / 5
HEADINGS = ("clean", "A", "B", "C", "−5 dB", "average", "95% interval")


def _group(part: str, condition: str) -> str:
    return "clean" if condition.startswith("clean") else "−5 dB" if condition.endswith("-5dB") else part


def summarise(rows: Rows, draws: int = 2000) -> dict[str, Any]:
    """Error rates in percent. The interval resamples strings, each with all its conditions."""
    groups = HEADINGS[:5]
    strings = {name: index for index, name in enumerate(sorted({row[2] for row in rows}))}
    counts = np.zeros((2, len(groups), len(strings)))
    for part, condition, string, words, errors in rows:
        counts[:, groups.index(_group(part, condition)), strings[string]] += words, errors
    uses = np.random.default_rng(0).multinomial(len(strings), np.full(len(strings), 1 / len(strings)), draws).T
    words, errors = counts @ np.column_stack([np.ones(len(strings)), uses])
    rates = 100 * errors / np.maximum(words, 1)
    averages = WEIGHTS @ rates[[groups.index(part) for part in SETS]]
    return {
        **dict(zip(groups, rates[:, 0], strict=True)),
        "average": averages[0],
        "interval": np.percentile(averages[1:], [2.5, 97.5]),
    }


def cells(rows: Rows) -> list[str]:
    figures = summarise(rows)
    return [*(f"{figures[name]:.1f}" for name in HEADINGS[:-1]), "{:.1f}–{:.1f}".format(*figures["interval"])]


def markdown(headings: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    grid = [headings, ["---"] * len(headings), *lines]
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in grid)


def systems_table(experiment: Experiment, systems: Iterable[System]) -> str:
    lines = []
    for system in systems:
        lines.append([str(system), system.recogniser_title, *cells(experiment.score(system)["rows"])])
        print(*lines[-1], sep="  ", flush=True)
    return markdown(["front end", "recogniser", *HEADINGS], lines)
