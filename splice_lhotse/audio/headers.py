"""Holds an audio file's header against its contents.

libsndfile believes a header that claims too little, and reads a file that was cut off without complaint.
Each message here continues a sentence that starts with the file's name.
"""

import math
import re
import struct
from typing import IO, Literal

from ..errors import DataError
from . import mp3
from .spliced import bytes_at, size_of, spliced

TRUNCATED = "is truncated. Copy it again."
#: Some programs count the header among the samples, and so claim this many bytes too much.
SLACK = 64
#: Programs that write to a pipe claim about 2 or 4 GB.
UNKNOWN_SIZE = 0x7F000000
WAV = (b"RIFF", b"RIFX", b"RF64")
WINDOWS_MEDIA, FILE_PROPERTIES = bytes.fromhex("3026b2758e66cf11"), bytes.fromhex("a1dcab8c47a9cf11")
SIGNATURES = (*WAV, b"riff", b"FORM", b"fLaC", b"OggS", b"NIST_1A", b".snd", b"caff", b"ID3\2", b"ID3\3", b"ID3\4")


def mended(file: IO[bytes], piped: bool = False) -> IO[bytes]:
    """The file, or a view of it whose header hides nothing. What a command printed may claim any length."""
    tags = 0
    while tag := mp3.tag_size(bytes_at(file, tags, 10)):  # some taggers put theirs before an older one
        tags += tag
    if tags:
        file = spliced(b"", file, tags)
    start = bytes_at(file, 0, 1024)
    if start.startswith(WAV):
        return _wav(file, piped)
    if mp3.frame_at(start, 0):
        if (whole := mp3.with_true_length(bytes_at(file, 0, -1), piped)) is None:
            raise DataError(TRUNCATED)
        return spliced(whole, file, 0, 0)
    if start.startswith(b"OggS"):
        _check_ogg(start, bytes_at(file, max(0, size_of(file) - 66_000), -1))
    elif not piped and _claimed_size(start, file) > size_of(file):
        raise DataError(TRUNCATED)
    return file


def _wav(file: IO[bytes], piped: bool) -> IO[bytes]:
    kind, size, at = bytes_at(file, 0, 4), size_of(file), 12
    order: Literal["big", "little"] = "big" if kind == b"RIFX" else "little"
    while len(chunk := bytes_at(file, at, 8)) == 8 and not chunk.startswith(b"data") and any(chunk):
        length = int.from_bytes(chunk[4:], order)
        at += 8 + length + length % 2
    if not chunk.startswith(b"data"):
        return file  # libsndfile will say what is wrong
    if len(chunk) < 8:
        raise DataError(TRUNCATED)
    first, head = at + 8, bytearray(bytes_at(file, 0, at + 8))
    whole, data = (slice(20, 28), slice(28, 36)) if kind == b"RF64" else (slice(4, 8), slice(at + 4, first))
    claimed, present = int.from_bytes(head[data], order), size - first
    unknown = piped or (UNKNOWN_SIZE <= claimed < 1 << 32 and kind != b"RF64") or claimed >= 1 << 62
    if claimed > present + SLACK and not unknown:
        raise DataError(TRUNCATED)
    if claimed <= present and not _more_samples(file, first + claimed, order):
        return file
    if kind != b"RF64" and size >= 1 << 32:
        raise DataError("is larger than a WAV header can say. Convert it to RF64 or FLAC.")
    for field, value in ((whole, size - 8), (data, present)):
        head[field] = value.to_bytes(field.stop - field.start, order)
    return spliced(bytes(head), file, first)


def _more_samples(file: IO[bytes], end: int, order: Literal["big", "little"]) -> bool:
    """Whether what follows the declared samples is more of them, as when a recorder died before it could count."""
    rest = size_of(file) - end
    after = bytes_at(file, end, 1 << 20).removeprefix(b"\0" * (end % 2))
    if after.startswith(WAV) and after[8:12] == b"WAVE":
        raise DataError("holds several WAV files, one after another. Join them with sox or ffmpeg instead.")
    is_chunk = re.match(rb"[ -~]{4}", after) and int.from_bytes(after[4:8], order) <= rest
    return rest > SLACK and any(after) and not is_chunk and not after.startswith((b"TAG", b"ID3"))


def _check_ogg(start: bytes, end: bytes) -> None:
    last_page, serial = 4, slice(14, 18)
    page = end[max(0, end.rfind(b"OggS\0")) :]
    if len(page) < 27 or not page[5] & last_page or 27 + page[26] + sum(page[27 : 27 + page[26]]) > len(page):
        raise DataError(TRUNCATED)
    if page[serial] != start[serial]:
        raise DataError("holds several Ogg streams, of which only the first would be read. Convert it with ffmpeg.")


def _claimed_size(start: bytes, file: IO[bytes]) -> int:
    """The least size in bytes that the header allows. Zero if it does not say."""
    fixed = start.ljust(24, b"\0")
    if start.startswith(b"NIST_1A"):
        fields = re.findall(rb"(?:sample_count|channel_count|sample_n_bytes) -\w+ (\d{1,18})", start)
        return math.prod(map(int, fields)) + 1024
    if start.startswith(b"FORM"):
        claimed = struct.unpack_from(">I", fixed, 4)[0]
    elif start.startswith(b".snd"):
        claimed = sum(struct.unpack_from(">II", fixed, 4))
    elif start.startswith(b"riff"):  # Wave64
        claimed = struct.unpack_from("<Q", fixed, 16)[0]
    elif start.startswith(WINDOWS_MEDIA) and (size := re.search(FILE_PROPERTIES + rb".{32}(.{8})", start, re.S)):
        claimed = int.from_bytes(size[1], "little")
    elif start.startswith(b"caff") and (data := re.search(rb"data(.{8})", bytes_at(file, 0, 1 << 16), re.S)):
        claimed = data.end() + int.from_bytes(data[1], "big")
    else:
        return 0
    return claimed - SLACK if claimed < UNKNOWN_SIZE else 0


def without_flac_length(file: IO[bytes]) -> tuple[IO[bytes], int] | None:
    """A view of a FLAC file that claims no length, and the samples that it did claim. None for other files."""
    head = bytes_at(file, 0, 26)
    if not head.startswith(b"fLaC") or len(head) < 26:
        return None
    claimed = int.from_bytes(head[21:], "big") % (1 << 36)
    return spliced(head[:21] + bytes([head[21] & 0xF0, 0, 0, 0, 0]), file, 26), claimed
