"""The table of transcript formats. Each turns a document into records."""

import dataclasses
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NoReturn

from ..core.reader import Record
from ..errors import DataError
from . import json_lines, nist, plain, spreadsheets, subtitles
from .document import Document

#: These hold words among other things, which must not be scored as speech.
UNREAD = (".ctm", ".rttm", ".textgrid", ".eaf", ".trs", ".xml", ".ass", ".ssa", ".rtf", ".html")


def _refuse(document: Document) -> NoReturn:
    kind = document.suffix[1:].upper() if document.suffix in UNREAD else "CTM"
    raise DataError(
        f"{document.name} is in the {kind} format, which is not read. "
        "Export it as STM, as subtitles, or as a CSV with the columns `file` and `text`."
    )


def _is_spreadsheet(document: Document) -> bool:
    """Kaldi's text is sometimes saved under a table's name."""
    has_cells = document.suffix in (".csv", ".tsv") and _has_cells(document)
    return has_cells or spreadsheets.has_header(document)


def _has_cells(document: Document) -> bool:
    marks = "\t" if document.suffix == ".tsv" else spreadsheets.DELIMITERS
    return any(mark in line for line in document.sample() for mark in marks)


def _read_librispeech(document: Document) -> Iterable[Record]:
    for record in plain.read_named_lines(document):
        yield dataclasses.replace(record, speaker=str(record.audio).partition("-")[0])


def _read_lines(document: Document) -> Iterable[Record]:
    delimiter = plain.delimiter_of(document)
    return spreadsheets.without_header(document, delimiter) if delimiter else plain.read_named_lines(document)


def is_librispeech(name: str) -> bool:
    return Path(name).match("*-*.trans.txt")


#: The first whose test a document passes reads it.
FORMATS: list[tuple[Callable[[Document], bool], Callable[[Document], Iterable[Record]]]] = [
    (json_lines.is_json, json_lines.read_json),
    (subtitles.is_subtitles, subtitles.read_subtitles),
    (_is_spreadsheet, spreadsheets.read_spreadsheet),
    (plain.has_timed_lines, plain.read_prose),
    (nist.is_stm, nist.read_stm),
    (nist.is_trn, nist.read_trn),
    (lambda document: document.suffix in UNREAD or nist.is_ctm(document), _refuse),
    (lambda document: is_librispeech(document.name), _read_librispeech),
    (lambda document: True, _read_lines),
]


def records_of(document: Document) -> list[Record]:
    read = next(read for accepts, read in FORMATS if accepts(document))
    return list(read(document))


def records_of_one(path: Path) -> list[Record]:
    """Of a file that holds the words of a single recording, and does not name it."""
    document = Document.read(path)
    return list((subtitles.read_subtitles if subtitles.is_subtitles(document) else plain.read_prose)(document))
