"""Matches utterances across sources by id, never by position."""

import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

from ..audio.files import Clip
from ..core.source import Entry
from ..errors import DataError, some, warn
from ..kaldi.tables import Table, read_labels
from ..utterances.utterance import FIELDS, Need, with_implied
from .index import TWICE, Index, Key, uncut


@dataclass(frozen=True)
class Pairing:
    """How a clean source is to be joined with a noisy one."""

    pair_map: Table | None = None
    pattern: str | None = None
    #: Where the sides need not be pairs, and are not, the clean one becomes an input of its own.
    wanted: Literal["always", "if possible", "never"] = "always"
    #: Whether to look for an offset and a drift between the sides.
    align: bool = True

    @property
    def is_required(self) -> bool:
        return self.wanted == "always" or self.pair_map is not None or self.pattern is not None

    def keys(self) -> tuple[Key, Key]:
        """What a noisy id and a clean id each boil down to; equal keys make a pair."""
        if self.pair_map is not None and self.pattern is not None:
            raise DataError("Give either --pair-map or --pair-pattern, not both.")
        if self.pair_map is not None:
            rows = read_labels(self.pair_map, single=True)
            return (lambda id: rows.get(id) or id), str
        if self.pattern is None:
            return str, str
        try:
            compiled = re.compile(self.pattern)
        except re.error as error:
            raise DataError(f"The pair pattern '{self.pattern}' is not a regular expression: {error}.") from error

        def key(id: str) -> str:
            found = compiled.search(id)
            return id if found is None else "".join(found.groups("")) if compiled.groups else found[0]

        return key, key


@dataclass(frozen=True)
class Sides:
    """One utterance's entries in every source."""

    noisy: Entry
    clean: Entry | None = None
    noise: Entry | None = None
    alignment: Entry | None = None


@dataclass(frozen=True)
class Partners:
    """Where the other sides of an utterance are found."""

    clean: Index | None = None
    clean_key: Key = str
    noise: Index | None = None
    alignments: Index | None = None
    #: The sides that come from the tracks of MixedCuts.
    from_tracks: frozenset[Need] = frozenset()

    def of(self, entry: Entry) -> Sides:
        noise = _cut_like(entry, self.noise.get(uncut(entry).id)) if self.noise else None
        alignment = self.alignments.get(entry.id) if self.alignments else None
        # A cut that was left unmixed is its own clean side.
        speech_track, noise_track = (
            (entry.replace(data=track) for track in entry.tracks) if entry.tracks else (entry, None)
        )
        if Need.NOISE in self.from_tracks:
            noise = noise or noise_track
        if self.clean is None:
            return Sides(entry, speech_track if Need.PAIRS in self.from_tracks else None, noise, alignment)
        try:
            clean = _cut_like(entry, self.clean.get(self.clean_key(uncut(entry).id)))
        except DataError as error:  # its line in the pair map is bad
            return Sides(entry.marked_bad(str(error)))
        return (
            Sides(entry, clean, noise, alignment) if clean else Sides(entry.marked_bad("it has no clean side.", True))
        )

    def offers(self, sample: Iterable[Entry]) -> frozenset[Need]:
        """What the input seems to have, judged from a few entries before any is loaded."""
        entries = [entry for sides in map(self.of, sample) for entry in (sides.noisy, sides.clean) if entry]
        labels = (Need.TEXT, Need.SPEAKERS, Need.ENVIRONMENTS)
        offered = {need for need in labels if any(getattr(entry, FIELDS[need]) is not None for entry in entries)}
        indexes = {Need.PAIRS: self.clean, Need.NOISE: self.noise, Need.ALIGNMENTS: self.alignments}
        return with_implied(offered | self.from_tracks | {need for need, index in indexes.items() if index})


def _cut_like(entry: Entry, side: Entry | None) -> Entry | None:
    """Another side of a recording, at the times of the entry if that is a segment of it."""
    if side is None or entry.recording is None or not isinstance(entry.data, Clip):
        return side
    if not isinstance(side.data, Clip):
        return side.marked_bad(f"it cannot be cut at the times of {entry.id}. Name its audio file instead.")
    start, end = side.data.start + entry.data.start, entry.data.end and side.data.start + entry.data.end
    channel = entry.data.channel if side.data.channel is None else side.data.channel
    return side.replace(data=replace(side.data, channel=channel, start=start, end=end), text=None)


def once_each(entries: Iterable[Entry]) -> Iterator[Entry]:
    seen = set()
    for entry in entries:
        yield entry.marked_bad(TWICE) if entry.id in seen else entry
        seen.add(entry.id)


def compare_ids(noisy: Index, clean: Index, noisy_key: Key, clean_key: Key) -> str | None:
    """Warn of clean utterances that will go unused. If all will, return what to tell the user."""
    wanted = set()
    for id in noisy.ids():
        with suppress(DataError):  # it fails in its turn
            wanted.add(noisy_key(id))
    if not any(key in clean for key in wanted):
        samples = [some(itertools.islice(side.ids(), 4)) for side in (noisy, clean)]
        return (
            f"No ids match between {noisy.name} ({samples[0]}) and {clean.name} ({samples[1]}). "
            "If they are pairs, match them with --pair-map or --pair-pattern."
        )
    if spare := [id for id in clean.ids() if clean_key(id) not in wanted]:
        warn(f"{len(spare)} utterances of {clean.name} have no noisy side, so go unused: {some(spare)}")
    return None
