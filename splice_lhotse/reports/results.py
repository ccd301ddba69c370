"""The figures of each condition, and the verdict on each front end."""

import collections
import dataclasses
import re
from collections.abc import Iterable
from typing import Any

from ..numerics import Array
from ..progress import aligned
from ..scoring.evidence import Evidence, Trial, original_id
from ..scoring.verdict import COMPARISON_HEADINGS, Comparison, interval_text
from .scores import KINDS_OF_ERROR, Score, Total, snr_of

VERDICTS = "Word error rate against {} (points)"
ERRORS = "Errors by kind"
NO_PROOF = "A smaller distance does not mean fewer errors. Pass --recogniser to count those."
NO_WORDS = "The transcripts hold no words, so there is no error rate and no verdict. Every word heard is an insertion."
ONE_SPEAKER = "There is only one speaker or recording, so the verdict says nothing of others."
FEW_SPEAKERS = "With only {} speakers or recordings, the interval is wide: it has to cover other speakers too."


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
    #: Under the same titles, each model's (T, B) gains on the example in dB, if its features are mel bands or cepstra.
    gains: dict[str, Array] = dataclasses.field(default_factory=dict, repr=False)
    #: What the recogniser and the test set are called.
    recogniser: str | None = None
    test: str | None = None
    #: What a reader should know of how the text was scored.
    notes: list[str] = dataclasses.field(default_factory=list)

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
        evidence = _evidence(self, system, conditions)
        return evidence.compare() if evidence.words.any() else None

    def _select(self, system: str | None, conditions: set[str] | None) -> list[Score]:
        own = (score for score in self.scores if score.system == system)
        return [score for score in own if conditions is None or score.condition in conditions]

    def rows(self) -> list[dict[str, Any]]:
        """A row for each system in each condition, then for each system in `all`."""
        systems, groups = self.systems, collections.defaultdict(list)
        for score in self.scores:
            groups[score.condition, score.system].append(score)
        parts = {(name, system): groups[name, system] for name in self.conditions for system in systems}
        parts |= {("all", system): self._select(system, None) for system in systems}
        return [_row(name, system, scores) for (name, system), scores in parts.items()]

    def tables(self) -> dict[str, list[list[str]]]:
        """For each measure that there is, a grid of conditions by systems, with headings. Then the verdicts."""
        rows, tables = self.rows(), {}
        for title, key, digits in (("Word error rate (%)", "wer", 1), ("Distance to clean (RMS)", "distance", 3)):
            if any(row[key] is not None for row in rows):
                grid: dict[str, list[str]] = {}
                for row in rows:
                    grid.setdefault(row["condition"], []).append("-" if row[key] is None else f"{row[key]:.{digits}f}")
                tables[title] = [["condition", *self.systems], *([name, *cells] for name, cells in grid.items())]
        if self._is_decoded():
            keys = ["words", *KINDS_OF_ERROR]
            counts = [[row["system"], *(str(row[key]) for key in keys)] for row in rows if row["condition"] == "all"]
            tables[ERRORS] = [["front end", *keys], *counts]
        if comparisons := verdicts(self):
            lines = [[system, speech, *comparison.cells()] for (system, speech), comparison in comparisons.items()]
            tables[VERDICTS.format(self.baseline)] = [["front end", "speech", *COMPARISON_HEADINGS], *lines]
        return tables

    def __str__(self) -> str:
        blocks = [f"{title}\n{aligned(grid)}" for title, grid in self.tables().items()]
        return "\n\n".join(filter(None, [*blocks, "\n".join(caveats(self))]))

    def _is_decoded(self) -> bool:
        return any(score.hypothesis is not None for score in self.scores)


def _row(condition: str, system: str, scores: list[Score]) -> dict[str, Any]:
    kinds = {kind: sum(getattr(score, kind) for score in scores) for kind in KINDS_OF_ERROR}
    return {"condition": condition, "system": system, **Total.of(scores)._asdict(), **kinds}


def _pairs(results: Results, system: str, conditions: Iterable[str] | None = None) -> list[tuple[Score, Score]]:
    """The baseline's score and the system's, for each utterance that was decoded behind both."""
    wanted = _as_set(conditions)
    before = {score.id: score for score in results._select(results.baseline, wanted)}
    decoded = (score for score in results._select(system, wanted) if score.hypothesis is not None)
    return [(before[score.id], score) for score in decoded if score.id in before]


def _evidence(results: Results, system: str, conditions: Iterable[str] | None = None) -> Evidence:
    trials = []
    for before, after in _pairs(results, system, conditions):
        original = after.copy_of or original_id(after.id, after.condition, after.reference)
        is_long = before.stretches and after.stretches
        counts = (score.stretches if is_long else [(score.words, score.errors)] for score in (before, after))
        trials.append(Trial(original, after.speaker, *counts))
    return Evidence.of(trials)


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


def caveats(results: Results) -> list[str]:
    """What a reader of the tables should know, a sentence or two each."""
    if not results._is_decoded():
        return [NO_PROOF]
    if not any(score.words for score in results.scores):
        return [NO_WORDS]
    evidence = {system: _evidence(results, system) for system in results.systems if system != results.baseline}
    few = {system: each for system, each in evidence.items() if each.lacks_speakers}
    speakers = max((each.speaker_count for each in few.values()), default=0)
    if speakers < 2:
        return [*results.notes, ONE_SPEAKER] if speakers else results.notes
    lines = [*results.notes, FEW_SPEAKERS.format(speakers)]
    for system, each in few.items():
        _, low, high, verdict = each.compare_on_these_speakers()
        if verdict != each.compare().verdict:
            lines.append(f"On these speakers alone, {system} is {verdict} ({interval_text((low, high))}).")
    return lines


def changed_words(results: Results, system: str) -> tuple[collections.Counter[str], collections.Counter[str]]:
    """How often each word was heard only behind the system, and how often only without it."""
    mended, broken = collections.Counter[str](), collections.Counter[str]()
    for before, after in _pairs(results, system):
        if before.missed != after.missed:
            old, new = collections.Counter(before.missed), collections.Counter(after.missed)
            mended.update(old - new)
            broken.update(new - old)
    return mended, broken
