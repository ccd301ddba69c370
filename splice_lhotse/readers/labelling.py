"""Joins the records of a table with the entries of a source, and says what does not fit."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from ..core.reader import Record
from ..core.source import Entry, Source
from ..errors import DataError, some, warn
from .names import Names, file_of, key_of, parts_of
from .segments import LABELS, can_cut, is_whole, merged, segments_of, with_labels
from .times import is_timed, segment_id


class Labels:
    """A table's records, by the recording that they name. `entries` are all that will ask, if they are known."""

    def __init__(self, title: str, records: Iterable[Record], entries: Sequence[Entry] = ()) -> None:
        self.title = title
        self.by_name: dict[str, list[Record]] = {}
        self._by_id: dict[str, Record] = {}
        for record in records:
            name = str(record.audio)
            self.by_name.setdefault(name, []).append(record)
            if record.id or is_timed(record):
                self._by_id[record.id or segment_id(key_of(parts_of(name)[-1:]), record)] = record
        self.names = Names(self.by_name, entries)
        self.used: set[str] = set()

    def of(self, entry: Entry) -> list[Record]:
        """One record that labels the entry as it is, or the timed records of its recording, or none."""
        name, own = self.names.find(entry), self._by_id.get(entry.id)
        # A column of ids may only number the rows, so a recording's name counts for more.
        if own and (name is None or (is_timed(own) and not is_whole(entry))):
            self.used.add(str(own.audio))
            return [Record(own.audio, own.text, own.speaker, own.environment, fault=own.fault)]
        if name is None:
            return []
        self.used.add(name)
        records = self.by_name[name]
        if len(records) > 1 and not any(map(is_timed, records)):
            return [Record(name, fault=f"{self.title}: the id {name} is there twice. Remove one.")]
        return records

    def record_for(self, entry: Entry, records: list[Record], label: str) -> Record | None:
        """For an entry that is not cut. A whole recording's speaker is each segment's too, but its words are not."""
        if records and not any(map(is_timed, records)):
            is_of_segment = is_whole(entry) or not file_of(entry) or self._is_named(entry, records[0])
            return records[0] if is_of_segment or label != "text" else None
        return merged(entry, records)

    def _is_named(self, entry: Entry, record: Record) -> bool:
        return entry.id in self._by_id or key_of(parts_of(entry.id)) == key_of(parts_of(str(record.audio)))

    def unused(self) -> list[str]:
        return [name for name in self.by_name if name not in self.used]


def labelled(
    source: Source, title: str, records: list[Record], label: str, required: bool, may_wrap: bool = False
) -> Source:
    """With `required`, a table that fits nothing is an error. Transcripts bring their speakers along.

    `may_wrap` says that the records are lines of text, of which an editor may have broken some in two.
    """
    first = source.first()
    # Files can all be listed at once, which shows whether a short name is ambiguous. Anything else may be a stream.
    known = list(source.entries) if first and file_of(first) else []
    source = source.with_entries(known) if known else source
    labels = Labels(title, records, known)
    if required and not any(map(labels.of, ahead := known or list(source.entries.peek()))):
        raise DataError(_mismatch(labels, ahead[0], "names none of the utterances"))
    entries = _labelled(source.entries, labels, label, may_wrap)
    return source.with_entries(list(entries) if known else entries)


def _labelled(entries: Iterable[Entry], labels: Labels, label: str, may_wrap: bool) -> Iterator[Entry]:
    missed = None
    for entry in entries:
        records = labels.of(entry)
        if not records and entry.recording and label != "text":
            records = labels.of(entry.recording)
        if label == "text" and can_cut(entry, records):
            yield from segments_of(entry, records)
        elif record := labels.record_for(entry, records, label):
            yield with_labels(entry, record, LABELS if label == "text" else [label])
        else:
            missed = missed or entry
            yield entry
    if missed and not labels.used:
        warn(_mismatch(labels, missed, "names none of the utterances"))
    elif missed and labels.unused():
        warn(_mismatch(labels, missed, "fits only some of the utterances"))
    elif may_wrap:
        _warn_of_stray_lines(labels)


def _mismatch(labels: Labels, entry: Entry, problem: str) -> str:
    ours = f"{entry.id} ({file})" if (file := file_of(entry)) else entry.id
    if rivals := [name for name in labels.names.rivals(entry) if name not in labels.used]:
        return (
            f"{labels.title} {problem}: it is not clear whether the input's {ours} is its {some(rivals)}, "
            "since other names end alike. Name each recording by its path or its id."
        )
    theirs = some(repr(name[:80]) for name in labels.unused()[:4]) or "no names"
    return (
        f"{labels.title} {problem}: it has {theirs}, and the input has {ours}. "
        "Name each recording by its id, its file name or its path."
    )


def _warn_of_stray_lines(labels: Labels) -> None:
    """A table may cover more recordings than the input has. But a plain word for a name is a wrapped line's start."""
    for before, name in itertools.pairwise(labels.by_name):
        if before in labels.used and name not in labels.used:
            record = labels.by_name[name][0]
            if record.fault or re.fullmatch(r"\W?[^\W\d_]+(['’][^\W\d_]+)?\W*", name):
                problem = record.fault or f"{labels.title} has a line for '{name}', which the input lacks."
                warn(f"{problem} If it continues the line of {before}, join the two: its words are not counted.")
                return
