"""M4A and its relatives, which libsndfile does not read, through PyAV."""

import importlib.util
import re
from typing import IO

import numpy as np

from ..errors import DataError
from ..numerics import Array
from .headers import TRUNCATED

EXTENSIONS = {".m4a", ".m4b", ".mp4", ".mov", ".3gp", ".aac", ".webm", ".mka", ".mkv", ".wma", ".amr"}
#: The start of MP4, Matroska, Windows Media, AMR and bare AAC.
SIGNATURE = re.compile(rb"....ftyp|\x1a\x45\xdf\xa3|\x30\x26\xb2\x75|#!AMR|\xff[\xf0\xf1\xf8\xf9]", re.S)
#: FFmpeg also knows playlists, which would have it open whatever they name.
DEMUXERS = "mov,matroska,asf,amr,aac"
#: These state no duration, and FFmpeg guesses one.
UNTIMED = ("aac", "amr")
#: The seconds by which a whole file may fall short of the duration that it states.
SLACK = 0.25
INSTALL = "Install the decoder for M4A and its relatives: pip install 'splice-lhotse[m4a]'"


def is_installed() -> bool:
    return importlib.util.find_spec("av") is not None


def decode(file: IO[bytes]) -> tuple[Array, int]:
    """The first audio stream as (C, N) float32 samples, and their rate."""
    if not is_installed():
        raise DataError(f"needs another decoder. {INSTALL}")
    import av

    try:
        with av.open(file, "r", container_options={"format_whitelist": DEMUXERS}, metadata_errors="replace") as source:
            if not source.streams.audio:
                raise DataError("holds no audio. Remove it.")
            stream, converter = source.streams.audio[0], av.AudioResampler("fltp")
            frames = [converted for frame in source.decode(stream) for converted in converter.resample(frame)]
            if not frames:
                raise DataError(TRUNCATED)
            if len({(frame.sample_rate, frame.layout.name) for frame in frames}) > 1:
                raise DataError("changes its sampling rate or its channels midway. Convert it with ffmpeg.")
            samples = np.hstack([frame.to_ndarray() for frame in frames])
            rate = frames[0].sample_rate
            stated = float(stream.duration * stream.time_base) if stream.duration and stream.time_base else 0
            if not stated and len(source.streams) == 1:
                stated = (source.duration or 0) / av.time_base
            if source.format.name not in UNTIMED and samples.shape[1] < (stated - SLACK) * rate:
                raise DataError(TRUNCATED)
    except (av.FFmpegError, ValueError, OSError) as error:
        raise DataError(f"is truncated or damaged ({getattr(error, 'strerror', error)}). Copy it again.") from error
    return samples, rate
