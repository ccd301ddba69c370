"""Decoding through PyAV, which reads to the true end whatever a header says."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DataError
from ..numerics import Array
from .headers import TRUNCATED, bytes_at

#: The start of MP4, Matroska, Windows Media, AMR, FLAC, a tag, and a frame of AAC or MP3.
SIGNATURE = re.compile(
    rb"....ftyp|\x1a\x45\xdf\xa3|\x30\x26\xb2\x75|#!AMR|fLaC|ID3[\2-\4]|\xff[\xf0-\xf3\xf8-\xfb\xe2\xe3]", re.S
)
#: FFmpeg also knows playlists, which would have it open whatever they name.
OPTIONS = {"format_whitelist": "mov,matroska,asf,amr,aac,mp3,flac,wav", "ignore_length": "1"}
#: The seconds by which a whole file may fall short of the duration that it states. For others, FFmpeg may guess one.
SLACK = {"flac": 0.0, "mov": 0.25, "matroska": 0.25, "asf": 0.25}
#: The tag in an MP3 file's first frame that counts the others.
FRAME_COUNT = re.compile(rb"(?:Xing|Info)\0\0\0[\1\3\5\7\x09\x0b\x0d\x0f](....)", re.S)


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    """Its first audio stream."""
    import av

    try:
        with av.open(f"file:{path}", "r", container_options=dict(OPTIONS), metadata_errors="replace") as source:
            if not source.streams.audio:
                raise DataError("holds no audio. Remove it.")
            stream = source.streams.audio[0]
            if _format(stream) == "flac":
                stream.codec_context.options = {"err_detect": "crccheck+explode"}
            yield stream
    except (av.FFmpegError, ValueError, OSError) as error:
        raise DataError(f"is truncated or damaged ({getattr(error, 'strerror', error)}). Copy it again.") from error


def blocks(path: str, size: int, piped: bool) -> Iterator[tuple[Array, int]]:
    """(C, N) float32 blocks of about `size` values, each with the rate. What a command printed may state any length."""
    import av

    with _opened(path) as stream:
        converter, shape = av.AudioResampler("flt"), None
        parts, held, count = list[Array](), 0, 0
        for frame in _frames(stream):
            shape = shape or (frame.sample_rate, len(frame.layout.channels))
            if shape != (frame.sample_rate, len(frame.layout.channels)):
                raise DataError("changes its sampling rate or its channels midway. Convert it with ffmpeg.")
            parts += [converted.to_ndarray().reshape(-1, shape[1]) for converted in converter.resample(frame)]
            held, count = held + frame.samples * shape[1], count + frame.samples
            if held >= size:
                yield np.concatenate(parts).T, shape[0]
                parts, held = [], 0
        if shape is None:
            raise DataError(TRUNCATED)
        least = _stated_seconds(stream) - SLACK.get(_format(stream), np.inf)
        if not piped and count + 0.5 < least * shape[0]:
            raise DataError(TRUNCATED)
        if parts:
            yield np.concatenate(parts).T, shape[0]


def _frames(stream: Any) -> Iterator[Any]:
    import av

    is_pcm = _format(stream) == "wav" and stream.codec_context.name.startswith("pcm")
    width = max(1, stream.bit_rate // 8 // max(1, stream.rate)) if is_pcm else 1
    for packet in stream.container.demux(stream):
        if spare := packet.size % width:  # a recorder that died may have left half a sample
            if packet.size < width:
                continue
            packet = av.Packet(bytes(packet)[:-spare])
        try:
            yield from stream.codec_context.decode(packet)
        except av.InvalidDataError:
            if _format(stream) != "mp3":  # tags lie between joined MP3 files
                raise


def seconds(path: str) -> float:
    """The duration that it states, or FFmpeg's guess."""
    with _opened(path) as stream:
        return _stated_seconds(stream)


def is_flac_of_its_stated_length(path: str) -> bool:
    """Only its last frames are decoded."""
    try:
        with _opened(path) as stream:
            if _format(stream) != "flac" or not stream.duration:
                return False
            stream.container.seek(max(0, stream.duration - stream.rate), stream=stream)
            return bool(max(frame.pts + frame.samples for frame in _frames(stream)) == stream.duration)
    except DataError:
        return False


def check_mp3(path: str) -> None:
    """Refuse an MP3 file that has fewer frames than it states, or that ends within one. Other files pass."""
    import av

    with _opened(path) as stream, Path(path).open("rb") as file:
        if _format(stream) != "mp3":
            return
        count, first, last = 0, 0, b""
        for packet in filter(lambda packet: packet.size, stream.container.demux(stream)):
            count, first, last = count + 1, first if count else packet.pos, bytes(packet)
        tag = FRAME_COUNT.search(bytes_at(file, max(0, first - 1500), min(first, 1500)))
        if tag and count < int.from_bytes(tag[1], "big") - 1:  # some count the tag's own frame
            raise DataError(TRUNCATED)
        if SIGNATURE.match(last) and not last.startswith(b"ID3"):
            decoder: Any = av.CodecContext.create("mp3float", "r")
            decoder.bit_rate = 0  # so that it reports this frame's
            frames = decoder.decode(av.Packet(last))
            if frames and len(last) < frames[0].samples * decoder.bit_rate // (8 * frames[0].sample_rate):
                raise DataError(TRUNCATED)


def _format(stream: Any) -> str:
    return str(stream.container.format.name).partition(",")[0]


def _stated_seconds(stream: Any) -> float:
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    source = stream.container
    if len(source.streams) > 1 or not source.duration:
        return 0.0
    return float(source.duration - max(0, source.start_time or 0)) / 1e6  # Matroska states when it ends
