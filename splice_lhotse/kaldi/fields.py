"""Reads the tokens, numbers and arrays of a Kaldi model file in turn, whether it is binary or text."""

import io
import re
import struct

import numpy as np

from ..errors import DataError
from ..numerics import Array
from . import objects

_WORD = re.compile(rb"\s*(\S{1,64})\s?")


class Fields:
    """Every method raises DataError where the file does not hold what is asked for."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._stream = io.BytesIO(data)
        self.is_binary = data.startswith(objects.BINARY)
        self._stream.seek(len(objects.BINARY) if self.is_binary else 0)

    def peek(self) -> str:
        """The next token, which stays to be read. It is empty at the end of the file."""
        found = _WORD.match(self._data, self._stream.tell())
        return found[1].decode("latin-1") if found else ""

    def token(self) -> str:
        if not (found := _WORD.match(self._data, self._stream.tell())):
            raise DataError(objects.TRUNCATED)
        self._stream.seek(found.end())
        return found[1].decode("latin-1")

    def accept(self, token: str) -> bool:
        return self.peek() == token and bool(self.token())

    def expect(self, token: str) -> None:
        if (found := self.token()) != token:
            raise DataError(f"{found[:20]!r} stands where {token} should.")

    def integer(self) -> int:
        if not self.is_binary:
            if not re.fullmatch(r"-?[0-9]{1,9}", token := self.token()):
                raise DataError(f"{token[:20]!r} stands where a whole number should.")
            return int(token)
        size, value = struct.unpack("<bi", objects.read_exactly(self._stream, 5))
        if size != 4:
            raise DataError("a number is damaged.")
        return value

    def count(self) -> int:
        """A number of things that follow, each of which takes at least a byte."""
        if not 0 <= (count := self.integer()) <= len(self._data) - self._stream.tell():
            raise DataError(f"it claims {count} parts, which the rest of the file cannot hold.")
        return count

    def skip_number(self) -> None:
        if self.is_binary:
            objects.read_exactly(self._stream, objects.read_exactly(self._stream, 1)[0])
        else:
            self.token()

    def packed_integers(self) -> Array:
        """(N,), from a binary file."""
        return np.frombuffer(objects.read_exactly(self._stream, 4 * self.count()), "<i4")

    def array(self) -> Array:
        """A matrix, or a vector as a matrix of one row."""
        if not self.is_binary:
            self.expect("[")
            start = self._stream.tell()
            if (end := self._data.find(b"]", start)) < 0:
                raise DataError(objects.TRUNCATED)
            self._stream.seek(end + 1)
            return objects.parse_text_matrix(self._data[start:end])
        if self.peek() in ("FV", "DV"):
            return objects.Header(self.token()[0].encode() + b"M", 1, self.count()).read_cells(self._stream)
        return objects.Header.read(self._stream).read_cells(self._stream)
