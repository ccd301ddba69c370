"""Archives, read from start to end: an id, then an object, and so on."""

import codecs
import io
import os
import re
from collections.abc import Callable, Iterator
from typing import IO, Any

from ..audio.decoding import extent_in_archive, is_audio
from ..audio.files import Clip
from ..core.source import Entry, ReadOptions
from ..errors import DataError
from ..files.paths import input_path
from ..files.places import Place
from ..limits import MAX_ID_BYTES
from ..utterances.data import Data, InMemory, Unusable
from . import objects
from .stored import StoredMatrix
from .streams import is_file, name_of, open_input

LONE_MATRIX = re.compile(rb"\0B|\s*\[\s+[-+.\d]")


def archive_entries(location: str, read: Callable[[Any], Data]) -> Iterator[Entry]:
    name, last = name_of(location), None
    with open_input(location) as stream:
        _check_start(stream.peek(16), name)
        while True:
            where = f"{name}: after utterance {last}" if last else name
            try:
                if (last := _read_key(stream)) is None:
                    return
                where = f"{name}: utterance {last}"
                data = read(stream)
            except DataError as error:
                raise DataError(f"{where}: {error}") from error
            yield Entry(last, data, name)


def _check_start(start: bytes, name: str) -> None:
    if LONE_MATRIX.match(start):
        raise DataError(
            f"{name} holds a lone matrix or model without an id, as global CMVN statistics do. "
            "Name a table of utterances."
        )
    if start.startswith(b"RIFF") and start[8:12] == b"WAVE":
        raise DataError(f"{name} is one recording, and not an archive. Name its file without the prefix ark:.")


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


def utterance_entries(location: str, options: ReadOptions) -> Iterator[Entry]:
    """Matrices or recordings. Those in a plain file are only indexed, so that workers read their own."""
    path = input_path(location) if is_file(location) else None

    def read(stream: Any) -> Data:
        place = Place(path, stream.tell()) if path and isinstance(stream.raw, io.FileIO) else None
        if stream.peek(1)[:1] in (b"R", b"A"):
            return Clip(_recording(stream, place), options.channel)
        if not objects.is_binary(stream):
            return _delimited(objects.parse_text_matrix, objects.read_bracketed(stream))
        header = objects.Header.read(stream)
        if place is None:
            return InMemory(header.read_cells(stream))
        _skip(stream, header.size)
        return StoredMatrix(place, frames=header.rows)

    return archive_entries(location, read)


def alignment_entries(location: str) -> Iterator[Entry]:
    def read(stream: Any) -> Data:
        if objects.is_binary(stream):
            return InMemory(objects.read_binary_integers(stream))
        return _delimited(objects.parse_integers, objects.read_line(stream))

    return archive_entries(location, read)


def _delimited(parse: Callable[[bytes], Any], text: bytes) -> Data:
    """The end of a text object is known, so a fault within it spoils no other utterance."""
    try:
        return InMemory(parse(text))
    except DataError as error:
        return Unusable(str(error))


def _recording(stream: Any, place: Place | None) -> Place:
    start = objects.read_exactly(stream, 14)
    if not is_audio(start) or (rest := extent_in_archive(start)[1] - len(start)) < 0:
        raise DataError(objects.NOT_A_MATRIX)
    if place is None:
        return Place(start + objects.read_exactly(stream, rest))
    _skip(stream, rest)
    return place


def _skip(stream: Any, size: int) -> None:
    if stream.tell() + size > os.fstat(stream.fileno()).st_size:
        raise DataError(objects.TRUNCATED)
    stream.seek(size, io.SEEK_CUR)
