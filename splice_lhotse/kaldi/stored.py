"""Kaldi objects at a known place, as the lines of an scp file name them."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TypeVar

from ..audio.decoding import is_audio
from ..audio.files import USUAL_FRAMES
from ..errors import DataError
from ..files.commands import AllowedCommand, Permission
from ..files.paths import input_path
from ..files.places import Place
from ..numerics import Array
from ..utterances.data import Matrix
from . import objects
from .specifiers import Location

T = TypeVar("T")

#: A row range may run this far past the end, as in Kaldi, whose segments lose frames at the edges.
ROW_TOLERANCE = 3
ARCHIVE_START = re.compile(rb"[^\s\0\[]+ (\0B|\s*\[|RIFF)")


def place_of(location: Location, listed_in: Path | None, permission: Permission) -> Place:
    if location.is_command:
        return Place(AllowedCommand(location.path, permission))
    return Place(input_path(location.path, listed_in), location.offset)


def recording_place(text: str, listed_in: Path | None, permission: Permission) -> Place:
    """Like `place_of`, but the name of an audio file may itself end in a colon and digits."""
    if not text.endswith("|") and os.path.exists(whole := input_path(text, listed_in)):  # noqa: PTH110  it never raises
        return Place(whole)
    location = Location.parse(text)
    if location.rows or location.columns:
        raise DataError(f"'{text[:80]}' has a range, which only a matrix can have. Use a segments file.")
    return place_of(location, listed_in, permission)


def holds_audio(place: Place) -> bool:
    """False for a matrix. What is neither is refused, so that it says nothing about the rest of its table."""
    start = place.start()
    if is_audio(start):
        return True
    if not start.startswith(objects.BINARY):
        read_at(place, objects.read_bracketed)
    return False


def read_at(place: Place, read: Callable[[IO[bytes]], T]) -> T:
    with place.open() as file:
        try:
            return read(file)
        except DataError as error:
            start = place.start()
            if is_audio(start):
                raise DataError(f"{place} is audio, in a table of matrices. List each kind on its own.") from error
            if not place.offset and ARCHIVE_START.match(start):
                raise DataError(
                    f"{place} is a whole archive, and the line gives no offset into it. "
                    "Write the scp with ark,scp:, or name the archive itself."
                ) from error
            raise DataError(f"at {place}, {error}") from error


@dataclass(frozen=True)
class StoredMatrix(Matrix):
    place: Place
    #: The first and the last to take.
    rows: tuple[int, int] | None = None
    columns: tuple[int, int] | None = None
    #: Its length, if that is known already.
    frames: int | None = None

    @classmethod
    def at(cls, text: str, listed_in: Path | None, permission: Permission) -> "StoredMatrix":
        location = Location.parse(text)
        return cls(place_of(location, listed_in, permission), location.rows, location.columns)

    def size(self) -> int:
        def count(file: IO[bytes]) -> int:
            return objects.Header.read(file).rows if objects.is_binary(file) else len(objects.read_text_matrix(file))

        if self.rows:
            return self.rows[1] - self.rows[0] + 1
        if isinstance(self.place.source, AllowedCommand):
            return USUAL_FRAMES
        try:
            return self.frames or read_at(self.place, count)
        except DataError:
            return 0

    def read(self) -> Array:
        matrix = read_at(self.place, objects.read_matrix)
        rows = self.rows or (0, len(matrix) - 1)
        columns = self.columns or (0, matrix.shape[1] - 1)
        if rows[1] >= len(matrix) + ROW_TOLERANCE or columns[1] >= matrix.shape[1]:
            raise DataError(f"its range lies outside the {len(matrix)} × {matrix.shape[1]} matrix. Correct the scp.")
        return matrix[rows[0] : rows[1] + 1, columns[0] : columns[1] + 1]


@dataclass(frozen=True)
class StoredIntegers(Matrix):
    place: Place

    def size(self) -> int:
        return 0

    def read(self) -> Array:
        return read_at(self.place, objects.read_integers)
