"""One Kaldi matrix or integer vector, binary or text, from and to bytes."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np

from ..errors import DataError, OutputError
from ..files.temporary import scratch_directory
from ..limits import MAX_CELLS, MAX_DIM
from ..numerics import Array

BINARY = b"\0B"
TRUNCATED = "the data ends in mid-entry, so it is truncated. Write it again, or wait for its writer to finish."
NOT_A_MATRIX = "this is not a Kaldi matrix. Check the path; an scp file needs the prefix scp:."
NOT_INTEGERS = "the entry is not a vector of integers. Pass the output of ali-to-pdf."
CELL_TYPES = {b"FM": "<f4", b"DM": "<f8", b"CM": "u1", b"CM2": "<u2", b"CM3": "u1"}
LONGEST_TEXT = 8 * MAX_CELLS

Encoding = Literal["binary", "text", "compressed", "double"]


def read_exactly(stream: IO[bytes], size: int) -> bytes:
    """Read in pieces, so that memory grows with what is there and not with what a header claims."""
    pieces = []
    while size:
        if not (piece := stream.read(min(size, 1 << 22))):
            raise DataError(TRUNCATED)
        pieces.append(piece)
        size -= len(piece)
    return b"".join(pieces)


def check_shape(rows: int, columns: int) -> None:
    if min(rows, columns) < 0 or columns > MAX_DIM or rows * max(1, columns) > MAX_CELLS:
        raise DataError(
            f"the header claims a {rows} × {columns} matrix, and the limit is {MAX_DIM} columns and "
            f"{MAX_CELLS} numbers. If the file is not damaged, cut the utterance into segments."
        )


@dataclass(frozen=True)
class Header:
    """What precedes a binary matrix's cells. Compressed cells span `low` to `low + extent`."""

    token: bytes
    rows: int
    columns: int
    low: float = 0.0
    extent: float = 0.0

    @classmethod
    def read(cls, stream: IO[bytes]) -> "Header":
        token = read_exactly(stream, 3)
        if token in (b"CM2", b"CM3"):
            read_exactly(stream, 1)
        token = token.rstrip(b" ")
        if token not in CELL_TYPES:
            what = "a vector" if token in (b"FV", b"DV") or token[:1] == b"\4" else "damaged, or not a matrix"
            raise DataError(f"the entry is {what}. Pass a table of feature matrices.")
        if token.startswith(b"CM"):
            low, extent, rows, columns = struct.unpack("<ffii", read_exactly(stream, 16))
            check_shape(rows, columns)
            return cls(token, rows, columns, low, extent)
        four, rows, also_four, columns = struct.unpack("<bibi", read_exactly(stream, 10))
        if four != 4 or also_four != 4:
            raise DataError("the matrix header is damaged. Write the archive again.")
        check_shape(rows, columns)
        return cls(token, rows, columns)

    @property
    def size(self) -> int:
        """The number of bytes that follow."""
        quartiles = 8 * self.columns if self.token == b"CM" else 0
        return quartiles + self.rows * self.columns * np.dtype(CELL_TYPES[self.token]).itemsize

    def read_cells(self, stream: IO[bytes]) -> Array:
        data = read_exactly(stream, self.size)
        with np.errstate(all="ignore"):  # a damaged header gives NaN, which is refused later
            if self.token == b"CM":
                return self._from_quartiles(data)
            cells = np.frombuffer(data, CELL_TYPES[self.token]).reshape(self.rows, self.columns)
            return self._scaled(cells) if self.token.startswith(b"CM") else cells

    def _scaled(self, codes: Array) -> Array:
        return np.float32(self.low) + np.float32(self.extent / np.iinfo(codes.dtype).max) * codes

    def _from_quartiles(self, data: bytes) -> Array:
        """Column by column, byte values 0, 64, 192 and 255 stand for the minimum, quartiles and maximum."""
        knots = self._scaled(np.frombuffer(data, "<u2", 4 * self.columns).reshape(-1, 4))
        codes = np.frombuffer(data, "u1", offset=8 * self.columns).reshape(self.columns, self.rows)
        weights = np.stack([np.interp(np.arange(256), (0, 64, 192, 255), unit) for unit in np.eye(4)])
        return np.take_along_axis((knots @ weights).astype(np.float32), codes, axis=1).T


def is_binary(stream: Any) -> bool:
    """Whether the next object in a buffered stream is binary. If so, its mark is read."""
    if stream.peek(1)[:1] not in (b"\0", b""):
        return False
    if read_exactly(stream, 2) != BINARY:
        raise DataError("this is not Kaldi data, or it is damaged. Check the path and the offset.")
    return True


def _read_through(stream: Any, last: bytes, most: int) -> bytes:
    """Up to and with the first byte that matches the pattern, or to the end of the stream or of `most` bytes."""
    text = bytearray()
    while len(text) < most and (ahead := stream.peek(1)):
        found = re.search(last, ahead)
        text += stream.read(found.end() if found else len(ahead))
        if found:
            break
    return bytes(text)


def read_line(stream: Any) -> bytes:
    return _read_through(stream, rb"[\r\n]", LONGEST_TEXT)


def read_bracketed(stream: Any) -> bytes:
    """What lies between a text matrix's brackets."""
    opening = _read_through(stream, rb"\S", LONGEST_TEXT).strip()
    if opening != b"[":
        raise DataError(NOT_A_MATRIX if opening else TRUNCATED)
    text = _read_through(stream, rb"[][\0]", LONGEST_TEXT)
    if not text.endswith(b"]"):
        raise DataError(TRUNCATED)
    return text[:-1]


def parse_text_matrix(text: bytes) -> Array:
    """A row ends at a semicolon, or at the end of a line by any system's custom."""
    rows = []
    for line in re.finditer(rb"[^;\r\n]+", text):
        try:
            if cells := line[0].split():
                rows.append(np.array(cells, np.float64))
        except ValueError:
            raise DataError("the text matrix holds something other than numbers. Write it again.") from None
    if len({len(row) for row in rows}) > 1:
        raise DataError("the text matrix is ragged. Write it again.")
    return np.stack(rows) if rows else np.empty((0, 0))


def read_text_matrix(stream: IO[bytes]) -> Array:
    return parse_text_matrix(read_bracketed(stream))


def read_matrix(stream: IO[bytes]) -> Array:
    return Header.read(stream).read_cells(stream) if is_binary(stream) else read_text_matrix(stream)


def parse_integers(line: bytes) -> Array:
    try:
        return np.array(line.split(), np.int32)
    except (ValueError, OverflowError):
        raise DataError(NOT_INTEGERS) from None


def read_binary_integers(stream: IO[bytes]) -> Array:
    width, length = struct.unpack("<bi", read_exactly(stream, 5))
    if width != 4:
        raise DataError(NOT_INTEGERS)
    check_shape(length, 1)
    cells = np.frombuffer(read_exactly(stream, 5 * length), [("width", "i1"), ("value", "<i4")])
    if (cells["width"] != 4).any():
        raise DataError(NOT_INTEGERS)
    return cells["value"].copy()


def read_integers(stream: IO[bytes]) -> Array:
    return read_binary_integers(stream) if is_binary(stream) else parse_integers(read_line(stream))


def encode_matrix(matrix: Array, encoding: Encoding = "binary") -> bytes:
    if encoding == "compressed":
        return _compress(matrix)
    if encoding == "text":
        row = "\n  " + "%.9g " * matrix.shape[1]  # nine digits bring a float32 back exactly
        return (" [" + "".join(row % tuple(cells) for cells in matrix.tolist()) + "]\n").encode()
    token = b"DM" if encoding == "double" else b"FM"
    shape = struct.pack("<bibi", 4, len(matrix), 4, matrix.shape[1])
    return BINARY + token + b" " + shape + matrix.astype(CELL_TYPES[token], copy=False).tobytes()


def _compress(matrix: Array) -> bytes:
    """Kaldi's own compressor, which writes only to files and does not report a short write."""
    import kaldi_native_io

    with scratch_directory() as folder:
        path = Path(folder, "one.ark")
        try:
            with kaldi_native_io.CompressedMatrixWriter(f"ark:{path}") as writer:
                writer.write("k", np.array(matrix, np.float32), kaldi_native_io.CompressionMethod.kAutomaticMethod)
            with path.open("rb") as file:
                file.seek(len("k "))
                read_matrix(file)
        except (RuntimeError, DataError) as error:
            raise OutputError(f"Cannot compress in {folder.parent}. Free some space there.") from error
        return path.read_bytes()[len("k ") :]
