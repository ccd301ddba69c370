"""Audio files, and folders of them as a source."""

import io
import math
import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..core.source import Audio, Entry, Reading, Source
from ..core.textfile import reading
from ..errors import DataError
from ..numerics import Array

EXTENSIONS = {".wav", ".flac", ".mp3", ".ogg", ".opus", ".sph", ".aiff", ".aif"}
#: A segment may end this many seconds after its recording, as in Kaldi.
OVERSHOOT = 0.5


def one_channel(samples: Array, channel: int | None, name: str) -> Array:
    """(C, N) -> (N,). Mono audio needs no choice, and ignores one."""
    if len(samples) > 1 and channel is None:
        raise DataError(f"{name} has {len(samples)} channels. Choose one with --channel, counting from 0.")
    if len(samples) > 1 and not 0 <= (channel or 0) < len(samples):
        raise DataError(f"{name} has no channel {channel}. Choose from 0 to {len(samples) - 1}.")
    chosen = np.ascontiguousarray(samples[channel if len(samples) > 1 else 0], np.float32)
    if not np.isfinite(chosen).all():
        raise DataError(f"{name} holds NaN or Inf samples. Convert it again.")
    return chosen


def decode(
    file: BinaryIO, name: str, channel: int | None, start: float = 0, end: float | None = None
) -> tuple[Array, int]:
    """The samples between two times, and their rate."""
    import soundfile

    try:
        with soundfile.SoundFile(file) as sound:
            rate, duration = sound.samplerate, sound.frames / sound.samplerate
            if (start and (start >= duration)) or (end is not None and end > duration + OVERSHOOT):
                raise DataError(f"{name} lasts {duration:.2f} s, less than its segment. Correct the segments.")
            first = int(start * rate + 1e-6)
            if first:
                sound.seek(first)
            samples = sound.read(
                (sound.frames if end is None else int(end * rate + 1e-6)) - first, "float32", always_2d=True
            )
            if end is None and first + len(samples) < 0.9 * sound.frames < 2**40:  # MP3 lengths are only estimates
                raise DataError(f"{name} is truncated. Copy it again.")
    except soundfile.LibsndfileError as error:
        raise DataError(f"{name} is not readable audio ({error.error_string}) Convert it to WAV or FLAC.") from error
    return one_channel(samples.T, channel, name), rate


def _missing_bytes(start: bytes, end: bytes, size: int) -> int:
    """How much a file with this start and end lacks, by its own header."""
    if start[:4] in (b"RIFF", b"FORM") and len(start) >= 8:
        claimed = struct.unpack("<I" if start[:4] == b"RIFF" else ">I", start[4:8])[0]
        return claimed - size - 64 if claimed < 0x7F000000 else 0  # programs that write to a pipe claim 2 or 4 GB
    if start.startswith(b"NIST_1A") and b"shorten" not in start:
        fields = re.findall(rb"(?:sample_count|channel_count|sample_n_bytes) -\w+ (\d+)", start)
        return math.prod(map(int, fields)) + 1024 - size
    if start.startswith(b"OggS") and (at := end.rfind(b"OggS\0")) >= 0:
        page = end[at:].ljust(27, b"\0")
        return 27 + page[26] + sum(page[27 : 27 + page[26]]) - len(end[at:]) if page[5] & 4 else 1  # 4: the last page
    return 0


def check_whole(path: str) -> None:
    """libsndfile reads a file that was cut off without complaint."""
    with reading(path), Path(path).open("rb") as file:
        start, size = file.read(1024), file.seek(0, io.SEEK_END)
        file.seek(max(0, size - 66_000) if start.startswith(b"OggS") else size)
        if _missing_bytes(start, file.read(), size) > 0:
            raise DataError(f"{path} is truncated. Copy it again.")


@dataclass(frozen=True)
class AudioFile(Audio):
    path: str
    channel: int | None = None
    start: float = 0.0
    end: float | None = None

    def files(self) -> list[str]:
        return [self.path]

    def size(self) -> int:
        if self.end is not None:
            return int(100 * (self.end - self.start))
        import soundfile

        try:
            return int(100 * soundfile.info(self.path).duration)
        except (soundfile.LibsndfileError, OSError):
            return 0

    def read(self) -> tuple[Array, int]:
        check_whole(self.path)
        with reading(self.path), Path(self.path).open("rb") as file:
            return decode(file, self.path, self.channel, self.start, self.end)


def files_below(folder: Path, extensions: set[str]) -> Iterator[tuple[str, Path]]:
    """Each file's id and path, sorted by id. The id is the path below the folder, joined with hyphens."""
    found: dict[str, Path] = {}
    visited = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if (real := Path(parent).resolve()) in visited:  # a link back up the tree
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for path in (Path(parent, name) for name in names if not name.startswith(".")):
            if path.suffix.lower() not in extensions:
                continue
            id = "_".join("-".join((*path.relative_to(folder).parts[:-1], path.stem)).split())
            if re.search("[\ud800-\udfff]", id):
                raise DataError(f"The name {str(path)!r} is in a legacy encoding, not UTF-8. Rename the file.")
            if id in found:
                raise DataError(f"{found[id]} and {path} would both be utterance {id}. Rename one.")
            found[id] = path.absolute()
    return iter(sorted(found.items()))


def audio_source(path: Path, how: Reading) -> Source:
    """One audio file, or all below a folder."""
    files = files_below(path, EXTENSIONS) if path.is_dir() else [("_".join(path.stem.split()), path.absolute())]
    entries = (Entry(id, AudioFile(str(file), how.channel), str(path)) for id, file in files)
    return Source(str(path), entries, [str(path)])
