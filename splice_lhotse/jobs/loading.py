"""Turns matched entries into checked utterances. This part runs on the workers."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.source import Entry, Frontend
from ..core.utterance import FIELDS, Need, Utterance
from ..errors import UtteranceError
from ..numerics import Array

#: Extractors that snip the edges give up to this many frames fewer than those that do not.
MAX_TRIM = 2


@dataclasses.dataclass(frozen=True)
class Request:
    entry: Entry
    clean: Entry | None = None
    noise: Entry | None = None
    alignment: Array | None = None


@dataclasses.dataclass
class Outcome:
    """What a batch of requests came to."""

    result: Any = None
    done: int = 0
    frames: int = 0
    trimmed: int = 0
    identical: int = 0
    #: The id and the reason, for each utterance that was skipped.
    skipped: list[tuple[str, str]] = dataclasses.field(default_factory=list)
    #: How many utterances met each need.
    met: dict[Need, int] = dataclasses.field(default_factory=lambda: dict.fromkeys(FIELDS, 0))

    def absorb(self, other: "Outcome") -> None:
        self.done += other.done
        self.frames += other.frames
        self.trimmed += other.trimmed
        self.identical += other.identical
        self.met = {need: count + other.met[need] for need, count in self.met.items()}


@dataclasses.dataclass(frozen=True)
class Loader:
    frontend: Frontend | None
    dim: int | None
    required: frozenset[Need]
    skip_bad: bool

    def run(self, work: Callable[[list[Utterance]], Any], requests: list[Request]) -> Outcome:
        outcome, utterances = Outcome(), []
        for request in requests:
            try:
                utterances.append(self._load(request, outcome))
            except UtteranceError as error:
                if not self.skip_bad:
                    raise UtteranceError(f"{error} (--skip-bad carries on without it.)") from error
                outcome.skipped.append((request.entry.id, str(error)))
        outcome.done, outcome.frames = len(utterances), sum(len(each.features) for each in utterances)
        for need, field in FIELDS.items():
            outcome.met[need] = sum(getattr(each, field) is not None for each in utterances)
        outcome.result = work(utterances) if utterances else None
        return outcome

    def _load(self, request: Request, outcome: Outcome) -> Utterance:
        entry, partner = request.entry, request.clean or request.entry
        features = entry.load(self.frontend, self.dim)
        clean, noise = (side.load(self.frontend, self.dim) if side else None for side in (request.clean, request.noise))
        kept, uneven = np.arange(len(features)), clean is not None and len(clean) != len(features)
        if clean is not None and uneven:
            _check_lengths(entry, "clean side", len(features), len(clean))
            if len(clean) > len(features):
                clean = clean[_best_overlap(clean, features)]
            else:
                kept = kept[_best_overlap(features, clean)]

        def matched(side: Array | None, name: str) -> Array | None:
            if side is None:
                return None
            _check_lengths(entry, name, len(features), len(side))
            return side.take(kept, axis=0, mode="clip")

        utterance = Utterance(
            entry.id,
            features[kept] if uneven else features,
            clean,
            matched(noise, "noise"),
            matched(request.alignment, "alignment"),
            text=partner.text if entry.text is None else entry.text,
            speaker=entry.speaker or partner.speaker,
            environment=entry.environment,
        )
        if utterance.alignment is not None and utterance.alignment.min() < 0:
            raise UtteranceError(f"{entry} has a negative number in its alignment. Pass the output of ali-to-pdf.")
        for need in self.required:
            if getattr(utterance, FIELDS[need]) is None:
                raise UtteranceError(f"{entry} is missing from the {need.value}. Add it there.")
        outcome.trimmed += uneven
        outcome.identical += clean is not None and np.array_equal(clean, utterance.features)
        return utterance


def _check_lengths(entry: Entry, name: str, frames: int, others: int) -> None:
    if abs(frames - others) > MAX_TRIM or not others:
        raise UtteranceError(
            f"{entry} has {frames} frames and its {name} {others}. They must be the same recording, "
            f"at the same frame rate, to within {MAX_TRIM} frames."
        )


def _best_overlap(longer: Array, shorter: Array) -> slice:
    """Spare frames may be at either end, or one at each; take the placing at which the sides differ least."""
    spans = [slice(start, start + len(shorter)) for start in range(len(longer) - len(shorter) + 1)]
    return min(spans, key=lambda span: (longer[span] - shorter).var(axis=0).sum())
