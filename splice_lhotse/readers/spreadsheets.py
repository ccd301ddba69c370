"""CSV and TSV tables, as corpora ship them and as spreadsheets save them."""

import csv
import dataclasses
import itertools
from collections.abc import Iterator

from ..core.reader import Record
from ..errors import DataError, some
from .columns import fields_of, names_recordings, record_of
from .document import Document

DELIMITERS = "\t;,|"
#: A title and notes may fill so many lines above the header.
TITLE_LINES = 10
Row = tuple[int, list[str]]


def has_header(document: Document) -> bool:
    return _header(document) is not None


def read_spreadsheet(document: Document) -> Iterator[Record]:
    if header := _header(document):
        return _with_header(document, *header)
    counts = {mark: sum(mark in line for _, line in document.lines) for mark in DELIMITERS}
    # Commas are common in speech, so any other mark that most lines have comes first.
    delimiter = next((mark for mark in "\t|;" if 2 * counts[mark] > len(document.lines)), ",")
    return without_header(document, delimiter)


def _header(document: Document) -> tuple[int, str] | None:
    """The index of the first line that holds two known headings, and its delimiter."""
    for (index, (_, line)), mark in itertools.product(enumerate(document.lines[:TITLE_LINES]), DELIMITERS + " "):
        headings = line.split() if mark == " " else line.split(mark)
        fields = fields_of(headings)
        is_speech = mark == " " and (index > 0 or len(fields) < max(3, len(headings)))
        if len(set(fields.values())) > 1 and names_recordings(fields) and not is_speech:
            return index, mark
    return None


def _with_header(document: Document, first: int, delimiter: str) -> Iterator[Record]:
    (_, headings), *rows = _rows(document, first, delimiter)
    columns = {field: headings.index(heading) for field, heading in fields_of(headings).items()}
    for number, cells in rows:
        if cells == headings:  # tables get concatenated
            continue
        place = document.place(number)
        record = record_of({field: cells[at] for field, at in columns.items() if at < len(cells)}, place)
        if any(cells[len(headings) :]) or len(cells) <= columns.get(document.label, 0):
            fault = f"{place} has {len(cells)} cells, and the header {len(headings)}. {_advice(delimiter)}"
            record = dataclasses.replace(record, fault=fault)
        yield record


def without_header(document: Document, delimiter: str) -> Iterator[Record]:
    """A name and one label. Of further columns, nothing would say which holds the words."""
    rows = _rows(document, 0, delimiter)
    is_ljspeech = delimiter == "|" and any(len(cells) == 3 and cells[1] == cells[2] for _, cells in rows)
    for number, (name, *cells) in rows:
        cells = cells[1:] if is_ljspeech and len(cells) == 2 else cells  # its text comes as written, then as spoken
        place = document.place(number)
        if any(cells[1:]):
            raise DataError(
                f"{place} has {len(cells) + 1} cells ({some([name, *cells])[:80]}), and no header says what they are. "
                f"Head the columns `file`, `text` and `speaker`. {_advice(delimiter)}"
            )
        if cells:
            yield record_of({"audio": name, document.label: cells[0]}, place)
        else:
            yield Record(name, fault=f"{place} has only one cell. {_advice(delimiter)}")


def _advice(delimiter: str) -> str:
    return f"Put quotes around a cell that holds {delimiter!r} or a line break."


def _rows(document: Document, first: int, delimiter: str) -> list[Row]:
    """The rows that are not empty, each after the number of its line."""
    lines = document.lines[first:]
    if delimiter == " ":  # only the last cell can hold spaces
        return [(number, line.strip().split(None, len(lines[0][1].split()) - 1)) for number, line in lines]
    try:
        rows = list(_quoted_rows(document, lines, delimiter))
    except DataError:
        if delimiter not in "\t|":
            raise
        # Common Voice and LJSpeech quote nothing, so their quotation marks belong to the sentence.
        rows = [(number, line.split(delimiter)) for number, line in lines]
    tidy = ((number, [cell.strip() for cell in cells]) for number, cells in rows)
    return [(number, cells) for number, cells in tidy if any(cells)]


def _quoted_rows(document: Document, lines: list[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    texts = (line.strip(" \n") + "\n" for _, line in lines)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True)
    start, width = 0, 0
    try:
        for cells in reader:
            width = width or len(cells)
            if reader.line_num > start + 1 and _swallows_rows(cells, delimiter, width):
                raise csv.Error("a quote is closed only in a later row")
            yield lines[start][0], [cell.replace("\n", " ") for cell in cells]
            start = reader.line_num
    except csv.Error as error:
        place = document.place(lines[start][0])
        raise DataError(f'{place}: its quotes do not pair up ({error}). Inside a quoted cell, write " as "".') from None


def _swallows_rows(cells: list[str], delimiter: str, width: int) -> bool:
    """A cell may go on over several lines, but speech holds no tabs or bars."""
    return len(cells) != width or (delimiter in "\t|" and any(delimiter in cell for cell in cells))
