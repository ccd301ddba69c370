"""HTK parameter files: a 12-byte big-endian header, then frames of float32."""

import os
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.source import Entries, Entry, Source
from ..errors import DataError
from ..files.folders import by_id, mention_others, only_file
from ..files.paths import input_path, reading
from ..files.text import read_lines, words
from ..numerics import Array
from ..utterances.data import Matrix
from .objects import check_shape

EXTENSIONS = {".htk", ".mfc", ".mfcc", ".fea", ".fbk", ".plp"}
HEADER = struct.Struct(">iihH")  # frames, frame shift in 100 ns, bytes per frame, parameter kind
USER, PLP = 9, 11
BASE, COMPRESSED, CHECKSUM, INDEXED = 0o77, 0o2000, 0o10000, 0o40000
INTEGER_KINDS = {0: "a waveform", 5: "16-bit reflection coefficients (IREFC)", 10: "codebook indices (DISCRETE)"}
#: The header has 16 signed bits for the bytes in a frame.
MAX_DIM = 8191


@dataclass(frozen=True)
class HtkFile(Matrix):
    path: str

    def header(self) -> tuple[int, int, float, int]:
        """Frames, dimensions, the frame shift in seconds, and the parameter kind."""
        with reading(self.path), Path(self.path).open("rb") as file:
            frames, shift, width, kind = HEADER.unpack(file.read(HEADER.size).ljust(HEADER.size, b"\xff"))
            spare = Path(self.path).stat().st_size - HEADER.size - frames * width
        if spare != (2 if kind & CHECKSUM else 0) or width <= 0 or shift < 0:
            raise DataError(f"{self.path} is truncated, byte-swapped or not an HTK file. Write it again.")
        if kind & COMPRESSED:
            raise DataError(f"{self.path} is compressed (_C). Run HCopy with SAVECOMPRESSED = F.")
        if integers := "vector indices (_V)" if kind & INDEXED else INTEGER_KINDS.get(kind & BASE):
            raise DataError(f"{self.path} holds {integers}, and not floats. Run HCopy with TARGETKIND = MFCC or FBANK.")
        if width % 4 or kind & BASE > PLP:
            raise DataError(f"{self.path} has the unknown parameter kind {kind}, or is no HTK file. Write it again.")
        check_shape(frames, width // 4)
        return frames, width // 4, shift / 1e7, kind & ~CHECKSUM

    def size(self) -> int:
        try:
            return self.header()[0]
        except DataError:
            return 0

    def read(self) -> Array:
        frames, dim, _, _ = self.header()
        with reading(self.path):
            return np.fromfile(self.path, ">f4", frames * dim, offset=HEADER.size).reshape(frames, dim)


def encode_htk(matrix: Array, frame_shift: float, kind: int = USER) -> bytes:
    return (
        HEADER.pack(len(matrix), round(frame_shift * 1e7), 4 * matrix.shape[1], kind) + matrix.astype(">f4").tobytes()
    )


def folder_source(folder: Path, files: list[Path]) -> Source | None:
    """The HTK files among the files of a folder. None if there are none."""
    found = by_id(folder, files, EXTENSIONS)
    if not found:
        return None
    mention_others(folder, files, found)

    def file(id: str) -> HtkFile:
        return HtkFile(input_path(only_file(id, found[id])))

    return Source(str(folder), Entries(Entry.found(id, str(folder), file, id) for id in found))


def list_source(path: Path) -> Source:
    """One HTK file, or a list with a path, or an id and a path, on each line."""

    def entry(line: str) -> Entry:
        key, *rest = words(line, 1)
        if rest and not os.path.exists(input_path(line, path)):  # noqa: PTH110  it never raises
            return Entry(key, HtkFile(input_path(rest[0], path)), str(path))
        return Entry("_".join(Path(line).stem.split()), HtkFile(input_path(line, path)), str(path))

    if path.suffix.lower() in EXTENSIONS:
        return Source(str(path), Entries([Entry(path.stem, HtkFile(input_path(path)), str(path))]))
    return Source(str(path), Entries(entry(line) for _, line in read_lines(path)))
