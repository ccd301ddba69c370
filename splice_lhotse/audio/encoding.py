"""Writes 16-bit WAV or FLAC, which every recogniser reads, without clipping and in constant memory."""

import errno
import shutil
import tempfile
import wave
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ..errors import OutputError
from ..numerics import Array
from .pcm import to_pcm

#: Samples are kept in memory up to this many bytes, and beyond that in a scratch file.
IN_MEMORY = 1 << 23
#: A plain WAV file counts its bytes in 32 bits.
MOST_SAMPLES = (1 << 31) - 1024
FLAC_CHANNELS, FLAC_RATE = 8, 655_350


class Written(NamedTuple):
    #: In each channel.
    samples: int
    #: The dB by which all of the audio was turned down, so that its peak would fit.
    lowered: float


def write_audio(file: IO[bytes], blocks: Iterable[Array], rate: int, scratch: Path, kind: str = "WAV") -> Written:
    """`blocks` are (N,) or (C, N) floats in about ±1, and `file` may be a pipe. A failure to write is an OSError.

    The peak is known only at the end, so the samples wait in the `scratch` folder.
    """
    with tempfile.SpooledTemporaryFile(IN_MEMORY, dir=str(scratch)) as held:
        count, channels, peak = 0, 1, 1.0
        for block in map(np.atleast_2d, blocks):
            channels, count = len(block), count + block.shape[1]
            if kind == "FLAC" and (channels > FLAC_CHANNELS or rate > FLAC_RATE):
                raise OutputError(f"FLAC cannot hold {channels} channels at {rate} Hz. Write a .wav file.")
            held.write(block.T.astype(np.float32).tobytes())
            peak = max(peak, float(np.abs(block).max(initial=0)))
        held.seek(0)
        parts = iter(lambda: held.read(IN_MEMORY // channels // 4 * channels * 4), b"")
        pcm = (to_pcm(np.frombuffer(part, np.float32) / np.float32(peak)).reshape(-1, channels) for part in parts)
        if kind == "WAV" and count * channels <= MOST_SAMPLES:
            _write_wav(file, pcm, rate, channels, count)
        else:
            _write_other(file, pcm, rate, channels, count, "RF64" if kind == "WAV" else kind, scratch)
    return Written(count, 20 * float(np.log10(peak)))


def _write_wav(file: IO[bytes], pcm: Iterator[Array], rate: int, channels: int, count: int) -> None:
    writer = wave.open(file, "wb")  # noqa: SIM115  after a failure, closing it would seek, and hide the cause
    try:
        writer.setparams((channels, 2, rate, count, "NONE", ""))
        for part in pcm:
            writer.writeframesraw(part.tobytes())
    except BaseException:
        with suppress(OSError, wave.Error):  # the latter if it was interrupted before it had its header
            writer.close()
        raise
    writer.close()


def _write_other(
    file: IO[bytes], pcm: Iterator[Array], rate: int, channels: int, count: int, kind: str, scratch: Path
) -> None:
    """Given a Python object, libsndfile would call back into it, and lose errors and signals there."""
    import soundfile

    with tempfile.TemporaryDirectory(prefix=".", dir=scratch) as folder:
        path = Path(folder, "audio")
        try:
            with soundfile.SoundFile(path, "w", rate, channels, "PCM_16", format=kind) as sound:
                for part in pcm:
                    sound.write(part)
            is_whole = soundfile.info(path).frames == count  # a failure while closing is not reported
        except (soundfile.LibsndfileError, AssertionError):  # the latter is soundfile's word for a short write
            is_whole = False
        if not is_whole:
            raise OSError(errno.EIO, f"the {kind} encoder could not write everything")
        with path.open("rb") as encoded:
            shutil.copyfileobj(encoded, file)
