"""The errors on the same speech without and with a front end, and which parts of that speech are independent."""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..numerics import Array
from .verdict import RISK, Comparison, compare

#: With fewer speakers than this, the user is told what that does to the interval.
ENOUGH_SPEAKERS = 6
#: The conditions that `mix` names.
MIXED = r"(clean|[^-]*_-?[\d.]+dB)$"


def original_id(id: str, condition: str | None, text: str | None = None) -> str:
    """What an utterance shares with the copies that `mix` made of it. They are one piece of evidence."""
    if id.endswith(f"-{condition}"):  # --every-condition
        return id.removesuffix(f"-{condition}")
    if text and re.search(MIXED, condition or "") and (numbered := re.fullmatch(r"(.+)-[1-9]\d?", id)):  # --copies
        return f"{numbered[1]} {text}"  # other ids end in a number too, but their words differ
    return re.sub(f"-{MIXED}", "", id)  # --every-condition, under the user's own labels


class Trial(NamedTuple):
    """One utterance, heard without and with a front end."""

    #: The id that it shares with its copies.
    original: str
    speaker: str | None
    #: The words and the errors of each of its stretches.
    before: Sequence[Sequence[int]]
    after: Sequence[Sequence[int]]


@dataclasses.dataclass(frozen=True)
class Evidence:
    """Each array is (N,), with a row for each stretch of each utterance."""

    words: Array
    before: Array
    after: Array
    #: A number that the copies of a stretch share.
    pieces: Array
    #: A number for each speaker. A recording without a label is its own speaker.
    speakers: Array

    @classmethod
    def of(cls, trials: Iterable[Trial]) -> "Evidence":
        pieces: dict[tuple[str, int], int] = {}
        speakers: dict[str, int] = {}
        speaker_of: dict[str, int] = {}
        rows = []
        for original, speaker, before, after in trials:
            if original not in speaker_of:  # each copy may bear a label of its own
                speaker_of[original] = speakers.setdefault(speaker or original, len(speakers))
            for number, ((words, old), (_, new)) in enumerate(zip(before, after, strict=True)):
                rows.append((words, old, new, pieces.setdefault((original, number), len(pieces)), speaker_of[original]))
        return cls(*np.array(rows, int).reshape(-1, 5).T)

    @property
    def rates(self) -> tuple[float, float]:
        """The error rates without and with the front end, in percent. Both are zero if there are no words."""
        scale = 100 / self.words.sum() if self.words.any() else 0
        return float(scale * self.before.sum()), float(scale * self.after.sum())

    @property
    def speaker_count(self) -> int:
        return len(np.unique(self.speakers[self.words > 0]))

    @property
    def changed(self) -> int:
        """How many independent pieces have more or fewer errors with the front end."""
        return int(np.count_nonzero(np.bincount(self.pieces, self.after - self.before)))

    @property
    def lacks_speakers(self) -> bool:
        """Whether it is the speakers who are too few, and not just the utterances."""
        return self.speaker_count < min(ENOUGH_SPEAKERS, len(np.unique(self.pieces[self.words > 0])))

    def capped(self) -> "Evidence":
        """With no more errors in a stretch than it has words, so that one looping hypothesis decides nothing."""
        most = np.maximum(self.words, 1)
        return dataclasses.replace(self, before=np.minimum(self.before, most), after=np.minimum(self.after, most))

    def compare(self, risk: float = RISK) -> Comparison:
        """What to expect of other speakers like these. From a single speaker, it holds for that speaker alone."""
        first_rows = np.unique(self.pieces, return_index=True)[1]
        return compare(*self._by_piece(), self.speakers[first_rows], risk)

    def compare_on_these_speakers(self, risk: float = RISK) -> Comparison:
        """What to expect of more utterances by the same speakers."""
        return compare(*self._by_piece(), None, risk)

    def _by_piece(self) -> tuple[Array, Array, Array]:
        words, before, after = (np.bincount(self.pieces, counts) for counts in (self.words, self.before, self.after))
        return words, before, after
