"""Counts the frames of an MP3 file. Without a true count at its start, libsndfile guesses one and stops there."""

import re
import struct
from typing import NamedTuple

#: Layer III's bit rates in kbit/s, for MPEG-1 and for the later versions.
BIT_RATES = {
    True: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
    False: (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
}
#: By the version's two bits.
SAMPLING_RATES = {3: (44100, 48000, 32000, 0), 2: (22050, 24000, 16000, 0), 0: (11025, 12000, 8000, 0)}
_SYNC = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]")


class Frame(NamedTuple):
    size: int
    #: Where the tag that counts the frames would start, from the start of this one.
    tag: int


def frame_at(data: bytes, at: int) -> Frame | None:
    if not _SYNC.match(data, at) or at + 4 > len(data):
        return None
    _, version, rates, mode = data[at : at + 4]
    first_version, mono = version >> 3 & 3 == 3, mode >> 6 == 3
    bit_rate = BIT_RATES[first_version][rates >> 4]
    rate = SAMPLING_RATES[version >> 3 & 3][rates >> 2 & 3]
    if not bit_rate or not rate:
        return None
    size = (144_000 if first_version else 72_000) * bit_rate // rate + (rates >> 1 & 1)
    side_information = (17 if mono else 32) if first_version else (9 if mono else 17)
    return Frame(size, 4 + side_information)


def tag_size(start: bytes) -> int:
    """The bytes in the ID3 tag that starts so, or zero."""
    if not start.startswith(b"ID3") or len(start) < 10:
        return 0
    footer = 10 if start[5] & 0x10 else 0
    return 10 + footer + sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(start[6:10])))


def _frames(data: bytes) -> list[slice]:
    """Every frame, even a last one that runs past the end. Tags and rubbish between them are passed over."""
    frames, at, in_step = [], 0, True
    while sync := _SYNC.search(data, at):
        in_step, at = in_step and sync.start() == at, sync.start()
        frame = frame_at(data, at)
        in_step = frame is not None and (in_step or frame_at(data, at + frame.size) is not None)
        if frame and in_step:
            frames.append(slice(at, at + frame.size))
            at = frames[-1].stop + tag_size(data[frames[-1].stop : frames[-1].stop + 10])
        else:
            at += 1
    return frames


def with_true_length(data: bytes, piped: bool) -> bytes | None:
    """The frames of a file that starts with one, behind a tag that counts them. None if some are missing."""
    frames, first = _frames(data), frame_at(data, 0)
    assert first
    tag = data[first.tag : first.tag + 12].ljust(12, b"\0")
    tagged, has_count = tag.startswith((b"Xing", b"Info")), tag[7] & 1
    claimed = int.from_bytes(tag[8:], "big") if tagged and has_count else 0
    count = len(frames) - tagged
    if not piped and (frames[-1].stop > len(data) or count < claimed - 1):  # some count the tag's own frame
        return None
    if claimed >= count:
        return data
    if not tagged and len({data[frame.start + 2] >> 4 for frame in frames}) == 1:
        return data  # at a constant bit rate, the guess is right
    header = bytes([data[0], data[1] | 1, data[2] & 0x0D | 0x90, data[3]])  # no checksum, and a roomy frame
    roomy = frame_at(header, 0)
    assert roomy
    counter = (header.ljust(roomy.tag, b"\0") + b"Xing" + struct.pack(">II", 1, count)).ljust(roomy.size, b"\0")
    return counter + b"".join(data[frame] for frame in frames[tagged:])
