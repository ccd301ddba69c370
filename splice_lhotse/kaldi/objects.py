"""One Kaldi matrix or integer vector, binary or text, from and to bytes."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal

import numpy as np

from ..core.files import scratch_directory
from ..core.limits import MAX_CELLS, MAX_DIM
from ..errors import DataError, OutputError
from ..numerics import Array

BINARY = b"\0B"
TRUNCATED = "the data ends in mid-entry, so it is truncated. Write it again, or wait for its writer to finish."
CELL_TYPES = {b"FM": "<f4", b"DM": "<f8", b"CM": "u1", b"CM2": "<u2", b"CM3": "u1"}
LONGEST_LINE = 1 << 24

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


def starts_binary(stream: IO[bytes]) -> bytes | None:
    """None after the binary mark; otherwise the first line of a text object."""
    first = read_exactly(stream, 1)
    if first != b"\0":
        return first if first == b"\n" else first + stream.readline(LONGEST_LINE)
    if read_exactly(stream, 1) != b"B":
        raise DataError("this is not Kaldi data, or it is damaged. Check the path and the offset.")
    return None


def read_text_matrix(line: bytes, stream: IO[bytes]) -> Array:
    before, bracket, line = line.partition(b"[")
    if before.strip() or not bracket:
        raise DataError("this is not a Kaldi matrix. Check the path; an scp file needs the prefix scp:.")
    rows: list[Array] = []
    while True:
        numbers, closed, after = line.partition(b"]")
        try:
            if cells := numbers.split():
                rows.append(np.array(cells, np.float64))
        except ValueError:
            raise DataError("the text matrix holds something other than numbers. Write it again.") from None
        if after.strip() or (rows and len(rows[-1]) != len(rows[0])):
            raise DataError("the text matrix is ragged or truncated. Write it again.")
        check_shape(len(rows), len(rows[0]) if rows else 0)
        if closed:
            return np.stack(rows) if rows else np.empty((0, 0))
        if not (line := stream.readline(LONGEST_LINE)):
            raise DataError(TRUNCATED)


def read_matrix(stream: IO[bytes]) -> Array:
    line = starts_binary(stream)
    return Header.read(stream).read_cells(stream) if line is None else read_text_matrix(line, stream)


def read_integers(stream: IO[bytes]) -> Array:
    wrong = DataError("the entry is not a vector of integers. Pass the output of ali-to-pdf.")
    if (line := starts_binary(stream)) is not None:
        try:
            return np.array(line.split(), np.int32)
        except (ValueError, OverflowError):
            raise wrong from None
    width, length = struct.unpack("<bi", read_exactly(stream, 5))
    if width != 4:
        raise wrong
    check_shape(length, 1)
    cells = np.frombuffer(read_exactly(stream, 5 * length), [("width", "i1"), ("value", "<i4")])
    if (cells["width"] != 4).any():
        raise wrong
    return cells["value"].copy()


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
