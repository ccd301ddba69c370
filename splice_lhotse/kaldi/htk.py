"""HTK parameter files: a 12-byte big-endian header, then frames of float32."""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..audio.files import files_below
from ..core.source import Entry, Matrix, Source
from ..core.textfile import read_lines, reading, words
from ..errors import DataError
from ..numerics import Array
from .objects import check_shape
from .streams import resolve

EXTENSIONS = {".htk", ".mfc", ".mfcc", ".fea", ".fbk", ".plp"}
HEADER = struct.Struct(">iihH")  # frames, frame shift in 100 ns, bytes per frame, parameter kind
USER, COMPRESSED, CHECKSUM = 9, 0o2000, 0o10000


@dataclass(frozen=True)
class HtkFile(Matrix):
    path: str

    def files(self) -> list[str]:
        return [self.path]

    def header(self) -> tuple[int, int, float, int]:
        """Frames, dimensions, the frame shift in seconds, and the parameter kind."""
        with reading(self.path), Path(self.path).open("rb") as file:
            frames, shift, width, kind = HEADER.unpack(file.read(HEADER.size).ljust(HEADER.size, b"\xff"))
            spare = Path(self.path).stat().st_size - HEADER.size - frames * width
        if spare != (2 if kind & CHECKSUM else 0) or width <= 0:
            raise DataError(f"{self.path} is truncated, byte-swapped or not an HTK file. Write it again.")
        if kind & COMPRESSED or width % 4 or kind & 0o77 == 0:
            raise DataError(f"{self.path} is compressed (_C) or a waveform. Run HCopy with SAVECOMPRESSED = F.")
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


def htk_source(path: Path) -> Source:
    """A folder of HTK files, one such file, or a list with a path, or an id and a path, on each line."""
    if path.is_dir():
        files = [(id, str(file)) for id, file in files_below(path, EXTENSIONS)]
    elif path.suffix.lower() in EXTENSIONS:
        files = [(path.stem, str(path.absolute()))]
    else:
        files = []
        for _, line in read_lines(path):
            key, *rest = words(line, 1)
            whole = not rest or Path(resolve(line, path)).exists()  # a path with spaces
            files.append(
                ("_".join(Path(line).stem.split()), resolve(line, path)) if whole else (key, resolve(rest[0], path))
            )
    return Source(str(path), (Entry(id, HtkFile(file), str(path)) for id, file in files), [str(path)])
