"""Checks that a file reaches the length that its header states. libsndfile reads a truncated one without complaint.

Each message here continues a sentence that starts with the file's name.
"""

import math
import os
import re
import struct
from typing import IO, Literal

from ..errors import DataError

TRUNCATED = "is truncated. Copy it again."
#: Some programs count the header among the samples, and so claim this many bytes too much.
SLACK = 64
#: Programs that write to a pipe claim about 2 or 4 GB.
UNKNOWN_SIZE = 0x7F000000
WAV = (b"RIFF", b"RIFX", b"RF64")
WINDOWS_MEDIA, FILE_PROPERTIES = bytes.fromhex("3026b2758e66cf11"), bytes.fromhex("a1dcab8c47a9cf11")
#: In bytes: the longest Ogg page, and room for any header.
REACH = 66_000


def runs_past_its_header(file: IO[bytes], piped: bool = False) -> bool:
    """Whether there are more samples than it states. Fewer are refused, unless a command printed them."""
    size = file.seek(0, os.SEEK_END)
    start = bytes_at(file, 0, REACH)
    if start.startswith(WAV):
        return _wav_runs_on(file, size, piped)
    if start.startswith(b"OggS"):
        _check_ogg(start, bytes_at(file, max(0, size - REACH), REACH))
    elif not piped and _stated_size(start) > size:
        raise DataError(TRUNCATED)
    return False


def bytes_at(file: IO[bytes], offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


def _wav_runs_on(file: IO[bytes], size: int, piped: bool) -> bool:
    """It does when a recorder died before it could count."""
    start, at = bytes_at(file, 0, 36), 12
    order: Literal["big", "little"] = "big" if start.startswith(b"RIFX") else "little"
    while len(chunk := bytes_at(file, at, 8)) == 8 and not chunk.startswith(b"data") and any(chunk):
        length = int.from_bytes(chunk[4:], order)
        at += 8 + length + length % 2
    if not chunk.startswith(b"data"):
        return False  # libsndfile will say what is wrong
    is_wide = start.startswith(b"RF64")
    stated = int.from_bytes(start[28:] if is_wide else chunk[4:], order)
    end, is_unknown = at + 8 + stated, piped or stated >= (1 << 62 if is_wide else UNKNOWN_SIZE)
    if len(chunk) < 8 or (end > size + SLACK and not is_unknown):
        raise DataError(TRUNCATED)
    if end + SLACK >= size:
        return False
    after = bytes_at(file, end, 1 << 20).removeprefix(b"\0" * (end % 2))
    if after.startswith(WAV) and after[8:12] == b"WAVE":
        raise DataError("holds several WAV files, one after another. Join them with sox or ffmpeg instead.")
    is_chunk = re.match(rb"[ -~]{4}", after) and int.from_bytes(after[4:8], order) <= size - end
    return any(after) and not is_chunk and not after.startswith((b"TAG", b"ID3"))


def _check_ogg(start: bytes, end: bytes) -> None:
    last_page, serial = 4, slice(14, 18)
    page = end[max(0, end.rfind(b"OggS\0")) :]
    if len(page) < 27 or not page[5] & last_page or 27 + page[26] + sum(page[27 : 27 + page[26]]) > len(page):
        raise DataError(TRUNCATED)
    if page[serial] != start[serial]:
        raise DataError("holds several Ogg streams, of which only the first would be read. Convert it with ffmpeg.")


def _stated_size(start: bytes) -> int:
    """The least size in bytes that the header allows. Zero if it does not say."""
    fixed = start[:24].ljust(24, b"\0")
    if start.startswith(b"NIST_1A"):
        fields = re.findall(rb"(?:sample_count|channel_count|sample_n_bytes) -\w+ (\d{1,18})", start[:1024])
        return math.prod(map(int, fields)) + 1024
    if start.startswith(b"FORM"):
        stated = struct.unpack_from(">I", fixed, 4)[0]
    elif start.startswith(b".snd"):
        stated = sum(struct.unpack_from(">II", fixed, 4))
    elif start.startswith(b"riff"):  # Wave64
        stated = struct.unpack_from("<Q", fixed, 16)[0]
    elif start.startswith(WINDOWS_MEDIA) and (size := re.search(FILE_PROPERTIES + rb".{32}(.{8})", start, re.S)):
        stated = int.from_bytes(size[1], "little")
    elif start.startswith(b"caff") and (data := re.search(rb"data(.{8})", start, re.S)):
        stated = data.end() + int.from_bytes(data[1], "big")
    else:
        return 0
    return stated - SLACK if stated < UNKNOWN_SIZE else 0
