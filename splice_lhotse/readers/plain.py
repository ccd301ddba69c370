"""Text without a header: a name and its words on each line, or the words of one recording."""

import re
from collections.abc import Iterator
from pathlib import Path

from ..audio.files import EXTENSIONS
from ..core.reader import Record
from ..files.text import words
from .columns import record_of
from .document import Document
from .times import TIME, seconds, time_fault

#: A file's name shows its own end, so it may hold spaces, and any mark may follow it.
FILE_NAME = rf"(?i)([^\t]+?(?:{'|'.join(map(re.escape, sorted(EXTENSIONS)))}))"
#: Audacity's labels, and the lines that Whisper prints.
TIMED_LINES = (r"([0-9]+[.,][0-9]+)\t([0-9]+[.,][0-9]+)(?:\t|$)(.*)", rf"\[({TIME}) --> ({TIME})\](.*)")


def delimiter_of(document: Document) -> str | None:
    """The mark between its columns, if it is a table and not Kaldi's text, where any white space parts the words."""
    for mark in ",;|":
        if document.all_match(rf'{FILE_NAME}"?{re.escape(mark)}'):
            return mark
    if document.all_match(r"[^\s|]+\|\S"):
        return "|"
    rows = [line.split("\t") for line in document.sample()]
    widths = {len(row) for row in rows if len(words(row[0])) > 1 or row[1:]}
    has_phrases = any(len(words(cell)) > 1 for row in rows for cell in row)
    is_padded = any(row[0].endswith(" ") for row in rows)
    return "\t" if widths and min(widths) > 1 and has_phrases and not is_padded else None


def read_named_lines(document: Document) -> Iterator[Record]:
    by_file = re.compile(rf"{FILE_NAME}:?(?:\s+(.*))?$")
    has_files = document.all_match(by_file.pattern)
    for number, line in document.lines:
        found = by_file.match(line.strip()) if has_files else None
        name, *rest = found.groups("") if found else line.split(None, 1) or [""]
        value, place = "".join(rest).strip(), document.place(number)
        if document.label != "text" and len(words(value)) != 1:
            yield Record(name, fault=f"{place}: expected an id and one label, found '{line.strip()[:80]}'.")
        else:
            yield record_of({"audio": name, document.label: value}, place)


def has_timed_lines(document: Document) -> bool:
    return any(map(document.all_match, TIMED_LINES))


def read_prose(document: Document) -> Iterator[Record]:
    """The words of the recording that has the file's name."""
    path = Path(document.name)
    recording = str(path.with_suffix(""))
    if pattern := next(filter(document.all_match, TIMED_LINES), None):
        yield from _timed_lines(document, pattern, recording)
        return
    text = " ".join(word for _, line in document.lines for word in words(line))
    if any(path.with_suffix(suffix).exists() for suffix in (".phn", ".PHN")):
        text = re.sub(r"^[0-9]+ [0-9]+ ", "", text)  # TIMIT starts with the first and the last sample
    yield Record(recording, text)


def _timed_lines(document: Document, pattern: str, recording: str) -> Iterator[Record]:
    for number, line in document.lines:
        found = re.match(pattern, line.strip())
        first, last, text = found.groups() if found else ("", "", line)
        start, end = seconds(first), seconds(last)
        if text.strip():
            fault = time_fault(start, end, document.place(number))
            yield Record(recording, text.strip(), start=start, end=end, fault=fault)
