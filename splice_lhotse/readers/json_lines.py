"""JSON manifests: NeMo's, WeNet's, an audio folder's metadata.jsonl, and Lhotse's supervisions."""

import dataclasses
import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..core.reader import Record
from ..errors import DataError, some
from ..files.json_items import json_items
from ..files.paths import is_special
from ..files.text import read_lines
from .columns import fields_of, names_recordings, record_of
from .document import Document

SUFFIXES = (".json", ".jsonl")
_fields_of = functools.lru_cache(64)(fields_of)


def is_json(document: Document) -> bool:
    return document.suffix in SUFFIXES or bool(re.match(r'\s*(\[\s*)?\{\s*"', " ".join(document.sample()[:3])))


def lists_audio_files(path: Path) -> bool:
    """False for Lhotse's manifests, and for a pipe, whose first line cannot be read twice."""
    if is_special(path):
        return False
    _, first = next(json_items(read_lines(path), path), ("", None))
    if not isinstance(first, dict) or str(first.get("type")).endswith("Cut"):
        return False
    return "audio" in fields_of(next(_rows(first)))


def read_json(document: Document) -> Iterator[Record]:
    for position, item in json_items(document.lines, document.name):
        place = f"{document.name}, {position}"
        if not isinstance(item, dict):
            raise DataError(f"{place} is not a JSON object. Write one for each utterance.")
        yield from (_record(row, place) for row in _rows(item, document.label))


def _rows(item: dict[str, Any], label: str = "text") -> Iterator[dict[str, Any]]:
    """An object is one row, or else holds a row or a label under each utterance's name."""
    fields = _fields_of(tuple(item))
    if fields or not item:
        yield item
        return
    for name, value in item.items():
        yield {"id": name, **(value if isinstance(value, dict) else {label: value})}


def _record(row: dict[str, Any], place: str) -> Record:
    fields = _fields_of(tuple(row))
    if not names_recordings(fields):
        fault = f"{place} names no recording, and has only {some(row, 8) or 'braces'}. Add `audio_filepath` or `id`."
        return Record("", fault=fault)
    values = {field: row[heading] for field, heading in fields.items() if row[heading] is not None}
    if isinstance(values.get("audio"), dict):  # as the `datasets` library writes it
        values["audio"] = values["audio"].get("path") or ""
    cells = {field: str(value).strip() for field, value in values.items() if not isinstance(value, dict | list)}
    record = record_of(cells, place)
    if "text" in values and "text" not in cells:
        return dataclasses.replace(record, fault=f"{place}: its `{fields['text']}` is not a string. Join the words.")
    if re.search("[\0\ud800-\udfff]", "".join(cells.values())):
        return Record(ascii(record.audio)[1:-1], fault=f"{place} is not valid Unicode. Write it again, as UTF-8.")
    return record
