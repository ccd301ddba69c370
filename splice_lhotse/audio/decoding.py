"""Decodes a recording to its true end, or a segment of one that is known to be whole."""

import functools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import DataError
from ..files.commands import AllowedCommand
from ..files.paths import reading
from ..files.places import Place
from ..numerics import Array, spans
from . import ffmpeg, mp3
from .headers import SIGNATURES, TRUNCATED, mended, without_flac_length
from .spliced import bytes_at, size_of, spliced

#: A segment may end this many seconds after its recording, as in Kaldi.
OVERSHOOT = 0.5
#: Samples are read so many at a time, so that memory follows what is there and not what a header claims.
BLOCK = 1 << 20
#: In other codings, such as Vorbis, libsndfile can land beside the sample that it seeks.
EXACT_SEEKING = ("PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW")
#: What kaldiio and ESPnet put before a FLAC file in an archive: this mark, a width, and a length of that width.
WRAPPED = re.compile(rb"AUDIO([\x01-\x08])")


def is_audio(start: bytes) -> bool:
    """Whether data that starts so is a recording."""
    return bool(
        start.startswith(SIGNATURES) or WRAPPED.match(start) or ffmpeg.SIGNATURE.match(start) or mp3.frame_at(start, 0)
    )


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
    if not start and end is None:
        return _whole(place)
    if (decoded := decoded_unless_seekable(place, _changed(place))) is not None:
        samples, rate = decoded
        with _named(place):
            return samples[:, _span(start, end, samples.shape[1], rate)].copy(), rate
    with _opened(place) as file, _sound(file) as sound:
        span = _span(start, end, sound.frames, sound.samplerate)
        sound.seek(span.start)
        return _read(sound, span.stop - span.start), sound.samplerate


def read_blocks(place: Place, start: float = 0, end: float | None = None) -> tuple[Iterator[Array], int]:
    """As `read_audio`, in (C, N) blocks. Only plain files of a known length are read a block at a time."""
    with _opened(place) as file:
        is_plain = _is_seekable(file)
        if is_plain:
            with _sound(file) as sound:
                rate, is_plain = sound.samplerate, sound.frames * sound.channels > BLOCK
    if not is_plain:
        samples, rate = read_audio(place, start, end)
        return iter([samples]), rate

    def blocks() -> Iterator[Array]:
        with _opened(place) as file, _sound(file) as sound:
            span = _span(start, end, sound.frames, rate)
            sound.seek(span.start)
            for part in spans(span.stop - span.start, BLOCK // sound.channels):
                if (block := _read(sound, part.stop - part.start)).shape[1] < part.stop - part.start:
                    raise DataError(TRUNCATED)
                yield block

    return blocks(), rate


def check_whole(place: Place) -> None:
    """Refuse a truncated file that another library is about to read."""
    _check_whole(place, _changed(place))


@functools.lru_cache(1 << 14)
def _check_whole(place: Place, changed: tuple[int, int]) -> None:
    """Many are remembered, since the cuts of a recording may come in any order."""
    with _opened(place, any_coding=True):
        pass


@functools.lru_cache(2)
def decoded_unless_seekable(place: Place, changed: tuple[int, int]) -> tuple[Array, int] | None:
    """Kept for the recording's next segment, on each side of a pair."""
    with _opened(place) as file:
        if _is_seekable(file):
            return None
    return _whole(place)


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


@contextmanager
def _opened(place: Place, any_coding: bool = False) -> Iterator[IO[bytes]]:
    with place.open() as file, _named(place):
        start = bytes_at(file, place.offset, 1024)
        if place.offset or WRAPPED.match(start):
            first, stop = (place.offset + position for position in extent_in_archive(start))
            if stop > size_of(file):
                raise DataError(TRUNCATED)
            file = spliced(b"", file, first, stop)
        if start.startswith(b"NIST_1A") and b"shorten" in start:
            if not any_coding:
                raise DataError("is SPHERE with shorten compression. Convert it with `sph2pipe -f wav`.")
            yield file
        else:
            yield mended(file, piped=isinstance(place.source, AllowedCommand))


def _sound(file: IO[bytes]) -> Any:
    import soundfile

    class Sound(soundfile.SoundFile):
        def seekable(self) -> bool:
            return False  # or soundfile would seek after each read, which fails at the end of a stream

    # A view has no name for soundfile to guess a format from, and no seek in it fails inside a C callback.
    return Sound(spliced(b"", file, 0))


def _read(sound: Any, most: float = np.inf) -> Array:
    # NumPy turns 16-bit samples into the same floats as libsndfile does, in far less time.
    dtype, scale = ("int16", 2**-15) if sound.subtype == "PCM_16" else ("float32", 1)
    blocks = [np.empty((0, sound.channels), np.float32)]
    while len(block := sound.read(int(min(most, BLOCK // sound.channels)), dtype, always_2d=True)):
        blocks.append(block * np.float32(scale))
        most -= len(block)
    return np.concatenate(blocks).T


def _whole(place: Place) -> tuple[Array, int]:
    import soundfile

    with _opened(place) as file:
        if ffmpeg.SIGNATURE.match(bytes_at(file, 0, 12)):
            file.seek(0)
            return ffmpeg.decode(file)
        file, claimed = without_flac_length(file) or (file, 0)
        with _sound(file) as sound:
            try:
                samples = _read(sound)
            except soundfile.LibsndfileError as error:
                raise DataError(f"is truncated or damaged ({error.error_string}) Copy it again.") from error
            if samples.shape[1] < claimed and not isinstance(place.source, AllowedCommand):
                raise DataError(TRUNCATED)
            return samples, sound.samplerate


def _is_seekable(file: IO[bytes]) -> bool:
    """False if only decoding all of it gives its true length and exact samples."""
    if ffmpeg.SIGNATURE.match(bytes_at(file, 0, 12)) or not _has_true_length(file):
        return False
    with _sound(file) as sound:
        return sound.subtype.startswith(EXACT_SEEKING)


def _has_true_length(file: IO[bytes]) -> bool:
    """Only decoding shows where FLAC ends. So its last sample is sought, and nothing may follow that."""
    import soundfile

    if (flac := without_flac_length(file)) is None:
        return True
    view, claimed = flac
    try:
        with _sound(view) as sound:
            return claimed > 0 and sound.seek(claimed - 1) >= 0 and _read(sound, 2).shape[1] == 1
    except soundfile.LibsndfileError:
        return False
