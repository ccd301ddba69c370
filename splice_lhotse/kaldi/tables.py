"""Archives and scp files as sources."""

import codecs
import dataclasses
import functools
import io
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, TypeVar

from ..core.limits import MAX_ID_BYTES
from ..core.source import Entry, InMemory, Matrix, Reading, Source
from ..core.textfile import decode_lines, reading, words
from ..errors import DataError
from ..numerics import Array
from . import objects
from .specifiers import Location, ReadSpecifier
from .streams import command_output, is_file, open_input, refuse_command, resolve

T = TypeVar("T")

#: A row range may run this far past the end, as in Kaldi, whose segments lose frames at the edges.
ROW_TOLERANCE = 3


def read_at(location: Location, read: Callable[[IO[bytes]], T]) -> T:
    if location.is_command:
        return read(command_output(location.path))
    # Opened for each read: a handle shared across fork would return another process's data.
    with reading(location.path), Path(location.path).open("rb") as file:
        file.seek(location.offset)
        try:
            return read(file)
        except DataError as error:
            raise DataError(f"at {location.path}:{location.offset}, {error}") from error


@dataclasses.dataclass(frozen=True)
class StoredMatrix(Matrix):
    location: Location
    rows: int | None = None

    def files(self) -> list[str]:
        return [] if self.location.is_command else [self.location.path]

    def size(self) -> int:
        def rows(file: IO[bytes]) -> int:
            line = objects.starts_binary(file)
            return objects.Header.read(file).rows if line is None else len(objects.read_text_matrix(line, file))

        if self.location.rows:
            return self.location.rows[1] - self.location.rows[0] + 1
        try:
            return self.rows or (1000 if self.location.is_command else read_at(self.location, rows))
        except DataError:
            return 0

    def read(self) -> Array:
        matrix = read_at(self.location, objects.read_matrix)
        rows, columns = self.location.rows or (0, len(matrix) - 1), self.location.columns or (0, matrix.shape[1] - 1)
        if rows[1] >= len(matrix) + ROW_TOLERANCE or columns[1] >= matrix.shape[1]:
            raise DataError(f"its range lies outside the {len(matrix)} × {matrix.shape[1]} matrix. Correct the scp.")
        return matrix[rows[0] : rows[1] + 1, columns[0] : columns[1] + 1]


def _read_key(stream: IO[bytes]) -> str | None:
    key = bytearray()
    while (byte := stream.read(1)) and not (key and byte in b" \t"):
        if key or not byte.isspace():
            key += byte
            if byte < b" " or len(key) > MAX_ID_BYTES:
                raise DataError(
                    "this is not a Kaldi archive, or it is damaged. Check the path; a text archive must be UTF-8."
                )
    if not byte:
        if key:
            raise DataError(objects.TRUNCATED)
        return None
    try:
        return key.removeprefix(codecs.BOM_UTF8).decode()
    except UnicodeDecodeError:
        raise DataError(
            "an id is not UTF-8: the archive is damaged, or in a legacy encoding such as Latin-1."
        ) from None


def archive_items(location: str, read: Callable[[IO[bytes]], T]) -> Iterator[tuple[str, T]]:
    name, last = "standard input" if location == "-" else location, None
    with open_input(location) as stream:
        while True:
            place = f"{name}: after utterance {last}" if last else name
            try:
                if (last := _read_key(stream)) is None:
                    return
                place = f"{name}: utterance {last}"
                value = read(stream)
            except DataError as error:
                raise DataError(f"{place}: {error}") from error
            yield last, value


def script_items(location: str, how: Reading) -> Iterator[tuple[str, Location]]:
    listed_in = Path(location) if is_file(location) else None
    absolute = functools.lru_cache(256)(lambda path: resolve(path, listed_in))
    with open_input(location) as stream:
        for number, line in decode_lines(stream, location):
            key, *rest = words(line, 1)
            if not rest:
                raise DataError(f"{location}, line {number}: expected an id and a location, found only '{key[:80]}'.")
            try:
                place = Location.parse(rest[0])
            except DataError as error:
                raise DataError(f"{location}, line {number}: {error}") from error
            if place.is_command and not how.allow_commands:
                raise refuse_command(f"{location}, line {number},", place.path)
            yield key, place if place.is_command else dataclasses.replace(place, path=absolute(place.path))


def _archive_matrices(location: str) -> Iterator[tuple[str, Matrix]]:
    """Binary matrices in a plain file are only indexed, so that workers read their own."""
    path = str(Path(location).absolute()) if is_file(location) else None

    def read(stream: IO[bytes]) -> Matrix:
        if path is None or not isinstance(getattr(stream, "raw", None), io.FileIO):
            return InMemory(objects.read_matrix(stream))
        offset = stream.tell()
        if (line := objects.starts_binary(stream)) is not None:
            return InMemory(objects.read_text_matrix(line, stream))
        header = objects.Header.read(stream)
        if stream.seek(header.size, io.SEEK_CUR) > os.fstat(stream.fileno()).st_size:
            raise DataError(objects.TRUNCATED)
        return StoredMatrix(Location(path, offset), header.rows)

    return archive_items(location, read)


def table_source(specifier: ReadSpecifier, how: Reading) -> Source:
    location = specifier.location
    name = "standard input" if location == "-" else location
    if specifier.kind == "ark":
        matrices = _archive_matrices(location)
    else:
        matrices = ((key, StoredMatrix(place)) for key, place in script_items(location, how))
    entries = (Entry(key, matrix, name) for key, matrix in matrices)
    return Source(name, entries, [location] if is_file(location) else [], permissive=specifier.permissive)


def alignment_source(text: str, how: Reading) -> Source:
    """A table of integer vectors, as entries that hold them."""
    specifier = ReadSpecifier.parse(text) or ReadSpecifier("ark", text)
    location = specifier.location
    if specifier.kind == "ark":
        items = archive_items(location, objects.read_integers)
    else:
        items = ((key, read_at(place, objects.read_integers)) for key, place in script_items(location, how))
    entries = (Entry(key, InMemory(vector), location) for key, vector in items)
    return Source(location, entries, [location] if is_file(location) else [])
