"""The tables that label a source: those that the user names, such as --text, and a data directory's own."""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..core.reader import Record
from ..core.source import Entry, Source
from ..errors import DataError, some, warn
from ..files.folders import files_below
from ..kaldi.rows import Rows
from ..kaldi.tables import Table, table_lines
from .columns import HEADINGS
from .document import Document, suffix_of
from .folders import COMPANIONS, folder_records
from .labelling import Labels, labelled
from .names import key_of, parts_of
from .plugins import plugin_records
from .segments import is_whole
from .transcripts import records_of, records_of_one


def with_table(source: Source, table: Table, label: str, required: bool = False) -> Source:
    """`label` is text, speaker or environment. With `required`, a table that fits nothing is an error."""
    if isinstance(table, Mapping):
        records = [_record(name, label, value) for name, value in table.items()]
        return labelled(source, f"The {label} table", records, label, required)
    title = os.fspath(table)
    records = _read(title, label)
    if label == "text":
        records = _of_only_recording(source, title, records) or records
    if records and not any(record.fault or getattr(record, label) is not None for record in records):
        headings = some(HEADINGS[label].split(), 4)
        raise DataError(f"{title} has no {label} column. Give it one of these headings: {headings}")
    return labelled(source, title, records, label, required, may_wrap=label == "text")


def _record(name: object, label: str, value: Any) -> Record:
    if value is not None:
        value = " ".join(value) if isinstance(value, list | tuple) else str(value)
    return Record(str(name), **{label: value})


def _read(name: str, label: str) -> list[Record]:
    if found := plugin_records(name):
        return found[1]
    if os.path.isdir(name):  # noqa: PTH112  it never raises
        return folder_records(files_below(Path(name)))
    title, lines = table_lines(name, strip=False)
    return records_of(Document(title, lines, label))


def _of_only_recording(source: Source, name: str, records: list[Record]) -> list[Record]:
    """For a single recording, its subtitles may have any name, and its .txt need not repeat the id."""
    if suffix_of(name) not in COMPANIONS or not Path(name).is_file():
        return []
    first, *others = source.entries.peek(2)
    if others or not is_whole(first) or Labels(name, records).of(first):
        return []
    if suffix_of(name) in (".txt", ".lab") and key_of(parts_of(Path(name).stem)) != key_of([first.id]):
        return []
    return [dataclasses.replace(record, audio=first.id) for record in records_of_one(Path(name))]


def with_kaldi_table(source: Source, path: str, label: str) -> Source:
    """A data directory's own table, which Kaldi's rules tie to the exact ids."""
    return source.with_entries(_by_id(source.entries, Rows.read(path, single=label != "text"), path, label))


def _by_id(entries: Iterator[Entry], rows: Rows, title: str, label: str) -> Iterator[Entry]:
    used, last = False, None
    for entry in entries:
        used, last = used or entry.id in rows.values, entry.id
        if entry.id in rows.faults:
            yield entry.marked_bad(rows.faults[entry.id])
        elif entry.id in rows.values:
            yield entry.replace(**{label: rows.values[entry.id]})
        else:
            yield entry
    if not used:
        warn(f"{title} names none of the utterances: it has {some(rows.values) or 'no ids'}, and the input has {last}.")
