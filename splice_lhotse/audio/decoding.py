"""Decodes a recording to its true end, or a segment of one that is known to be whole.

Both libraries get real files. Given a Python object they would call back into it, and a Ctrl-C in a callback is lost.
Each message here continues a sentence that starts with the file's name.
"""

import functools
import itertools
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import DataError
from ..files.commands import AllowedCommand
from ..files.paths import reading
from ..files.places import Place
from ..limits import MIN_RATE
from ..numerics import Array
from . import ffmpeg
from .headers import TRUNCATED, WAV, bytes_at, runs_past_its_header
from .pcm import from_pcm

#: The starts of the files that libsndfile reads.
SIGNATURES = (*WAV, b"riff", b"FORM", b"OggS", b"NIST_1A", b".snd", b"caff")
#: A segment may end this many seconds after its recording, as in Kaldi.
OVERSHOOT = 0.5
#: Samples are read so many at a time, so that memory follows what is there and not what a header claims.
BLOCK = 1 << 20
#: In other codings, such as Vorbis, libsndfile can land beside the sample that it seeks.
EXACT_SEEKING = ("PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW")
#: What kaldiio and ESPnet put before a FLAC file in an archive: this mark, a width, and a length of that width.
WRAPPED = re.compile(rb"AUDIO([\x01-\x08])")
#: An RF64 file of unknown length may state −1 for its sizes. Both libraries refuse that, and take 0.
ENDLESS = re.compile(rb"RF64.{24}\xff{8}", re.S)


def is_audio(start: bytes) -> bool:
    """Whether data that starts so is a recording."""
    return bool(start.startswith(SIGNATURES) or WRAPPED.match(start) or ffmpeg.SIGNATURE.match(start))


def extent_in_archive(start: bytes) -> tuple[int, int]:
    """Where a recording starts and stops, counted from the start of its entry in a Kaldi archive."""
    if wrapped := WRAPPED.match(start):
        first = wrapped.end() + ord(wrapped[1])
        return first, first + int.from_bytes(start[wrapped.end() : first], "little")
    if not start.startswith(b"RIFF"):
        raise DataError("is not a recording as wav-copy or ESPnet write them. Check the offset.")
    return 0, 8 + int.from_bytes(start[4:8], "little")


def read_audio(place: Place, start: float = 0, end: float | None = None) -> tuple[Array, int]:
    """(C, N) float32 samples between two times in seconds, and their rate."""
    blocks, rate = read_blocks(place, start, end)
    first, *rest = blocks
    return np.concatenate([first, *rest], axis=1) if rest else first, rate


def read_blocks(place: Place, start: float = 0, end: float | None = None) -> tuple[Iterator[Array], int]:
    """As `read_audio`, in (C, N) blocks, of which there is at least one. Truncation may show only after the last."""
    is_segment = bool(start) or end is not None
    if is_segment and (decoded := decoded_unless_seekable(place, _changed(place))) is not None:
        samples, rate = decoded
        with _named(place):
            return iter([samples[:, _span(start, end, samples.shape[1], rate)].copy()]), rate
    rest = _segment(place, start, end) if is_segment else _whole(place)
    first, rate = next(rest)
    return itertools.chain([first], (block for block, _ in rest)), rate


def stated_seconds(path: str) -> float | None:
    """From the header alone. None if that cannot be read."""
    try:
        with _named(Place(path)):
            if ffmpeg.SIGNATURE.match(start := Place(path).start(12)) and not start.startswith(b"fLaC"):
                return ffmpeg.seconds(path)
            with _sound(path) as sound:
                is_credible = sound.frames < 1 << 62 and sound.samplerate >= MIN_RATE
                return float(sound.frames / sound.samplerate) if is_credible else None
    except DataError:
        return None


def check_whole(place: Place) -> None:
    """Refuse a truncated file that another library is about to read."""
    _check_whole(place, _changed(place))


@functools.lru_cache(1 << 14)
def _check_whole(place: Place, changed: tuple[int, int]) -> None:
    """Many are remembered, since the cuts of a recording may come in any order."""
    if not _is_shortened(place.start()):
        with _checked(place):
            pass


@functools.lru_cache(2)
def decoded_unless_seekable(place: Place, changed: tuple[int, int]) -> tuple[Array, int] | None:
    """Kept for the recording's next segment, on each side of a pair."""
    return None if _is_seekable(place, changed) else read_audio(place)


@functools.lru_cache(1 << 14)
def _is_seekable(place: Place, changed: tuple[int, int]) -> bool:
    """False if only decoding all of it gives its true length and exact samples."""
    if not _is_own_file(place):
        return False
    with _checked(place) as file:
        if file.needs_ffmpeg:
            return ffmpeg.is_flac_of_its_stated_length(file.path)
        with _sound(file.path) as sound:
            return bool(sound.subtype.startswith(EXACT_SEEKING))


def _changed(place: Place) -> tuple[int, int]:
    """Differs once a file is written again."""
    if not isinstance(place.source, str):
        return 0, 0
    with reading(place.source):
        status = Path(place.source).stat()
    return status.st_mtime_ns, status.st_size


def _span(start: float, end: float | None, length: int, rate: int) -> slice:
    """Times round to the nearest sample, as in Kaldi's extract-segments."""
    duration = length / max(rate, 1)
    if start >= duration or (end is not None and end > duration + OVERSHOOT):
        raise DataError(f"lasts {duration:.2f} s, less than its segment. Correct the segments.")
    return slice(int(start * rate + 0.5), length if end is None else min(length, int(end * rate + 0.5)))


@contextmanager
def _named(place: Place) -> Iterator[None]:
    import soundfile

    try:
        yield
    except soundfile.LibsndfileError as error:
        raise DataError(f"{place} is not readable audio ({error.error_string}) Convert it to WAV or FLAC.") from error
    except DataError as error:
        raise DataError(f"{place} {error}") from error


def _is_own_file(place: Place) -> bool:
    if not isinstance(place.source, str) or place.offset:
        return False
    return not WRAPPED.match(start := place.start(36)) and not ENDLESS.match(start)


def _is_shortened(start: bytes) -> bool:
    return start.startswith(b"NIST_1A") and b"shorten" in start


@contextmanager
def _as_file(place: Place) -> Iterator[str]:
    """What is in an archive, or what a command printed, is copied to a temporary file."""
    if _is_own_file(place):
        yield str(place.source)
        return
    with place.open() as file, tempfile.TemporaryDirectory() as folder:
        with _named(place), Path(folder, "audio").open("wb") as copy:
            start = file.read(44)
            if place.offset or WRAPPED.match(start):
                first, stop = (place.offset + position for position in extent_in_archive(start))
                if stop > file.seek(0, os.SEEK_END):
                    raise DataError(TRUNCATED)
                copy.write(bytes_at(file, first, stop - first))
            else:
                copy.write(start[:20] + bytes(24) if ENDLESS.match(start) else start)
                shutil.copyfileobj(file, copy)
        yield copy.name


class _File(NamedTuple):
    path: str
    needs_ffmpeg: bool
    piped: bool


@contextmanager
def _checked(place: Place) -> Iterator[_File]:
    """A file that is whole, as far as can be told without decoding it."""
    piped = isinstance(place.source, AllowedCommand)
    with _as_file(place) as path, _named(place):
        with Path(path).open("rb") as file:
            start = file.read(1024)
            if _is_shortened(start):
                raise DataError("is SPHERE with shorten compression. Convert it with `sph2pipe -f wav`.")
            runs_on = runs_past_its_header(file, piped)
        if ffmpeg.SIGNATURE.match(start) and start.startswith((b"ID3", b"\xff")) and not piped:
            ffmpeg.check_mp3(path)
        yield _File(path, runs_on or bool(ffmpeg.SIGNATURE.match(start)), piped)


def _sound(path: str) -> Any:
    import soundfile

    class Sound(soundfile.SoundFile):
        def seekable(self) -> bool:
            return False  # or soundfile would seek after each read, which fails in some codings

    # A descriptor has no name for soundfile to guess a format from.
    return Sound(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)))


def _read(sound: Any, count: int) -> Iterator[tuple[Array, int]]:
    """Up to `count` samples, as (C, N) blocks with their rate. The last block may be empty."""
    # NumPy turns 16-bit samples into the same floats as libsndfile does, in far less time.
    is_pcm, size = sound.subtype == "PCM_16", BLOCK // sound.channels
    while True:
        block = sound.read(min(count, size), "int16" if is_pcm else "float32", always_2d=True)
        count -= len(block)
        yield (from_pcm(block) if is_pcm else block).T, sound.samplerate
        if count <= 0 or len(block) < size:
            return


def _whole(place: Place) -> Iterator[tuple[Array, int]]:
    with _checked(place) as file:
        if file.needs_ffmpeg:
            yield from ffmpeg.blocks(file.path, BLOCK, file.piped)
        else:
            with _sound(file.path) as sound:
                yield from _read(sound, sound.frames)


def _segment(place: Place, start: float, end: float | None) -> Iterator[tuple[Array, int]]:
    with _named(place), _sound(str(place.source)) as sound:
        span = _span(start, end, sound.frames, sound.samplerate)
        sound.seek(span.start)
        yield from _read(sound, span.stop - span.start)
