"""Audio files, and folders of them as a source."""

import io
import math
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


def resample(samples: Array, rate: int, target: int) -> Array:
    if rate == target:
        return samples
    from scipy.signal import resample_poly

    common = math.gcd(rate, target)
    return resample_poly(samples, target // common, rate // common).astype(np.float32)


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
            samples = sound.read(-1 if end is None else int(end * rate + 1e-6) - first, "float32", always_2d=True)
    except soundfile.LibsndfileError as error:
        raise DataError(f"{name} is not readable audio ({error.error_string}) Convert it to WAV or FLAC.") from error
    return one_channel(samples.T, channel, name), rate


def _check_whole(file: BinaryIO, name: str) -> None:
    """libsndfile reads a cut-off WAV file without complaint."""
    header, size = file.read(12), file.seek(0, io.SEEK_END)
    file.seek(0)
    if header[:4] == b"RIFF" and len(header) == 12:
        claimed = struct.unpack("<I", header[4:8])[0]
        if size + 64 < claimed < 0x7FFF0000:  # programs that write to a pipe claim about 2 or 4 GB
            raise DataError(f"{name} is truncated: it has {size} of {claimed + 8} bytes. Copy it again.")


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
        with reading(self.path), Path(self.path).open("rb") as file:
            _check_whole(file, self.path)
            return decode(file, self.path, self.channel, self.start, self.end)


def files_below(folder: Path, extensions: set[str]) -> Iterator[tuple[str, Path]]:
    """Each file's id and path, sorted by id. The id is the path below the folder, joined with hyphens."""
    found: dict[str, Path] = {}
    for path in folder.rglob("*"):
        parts = path.relative_to(folder).parts
        if path.suffix.lower() in extensions and not any(part.startswith(".") for part in parts):
            id = "_".join("-".join((*parts[:-1], path.stem)).split())
            if id in found:
                raise DataError(f"{found[id]} and {path} would both be utterance {id}. Rename one.")
            found[id] = path.absolute()
    return iter(sorted(found.items()))


def audio_source(path: Path, how: Reading) -> Source:
    """One audio file, or all below a folder."""
    files = files_below(path, EXTENSIONS) if path.is_dir() else [("_".join(path.stem.split()), path.absolute())]
    entries = (Entry(id, AudioFile(str(file), how.channel), str(path)) for id, file in files)
    return Source(str(path), entries, [str(path)])
