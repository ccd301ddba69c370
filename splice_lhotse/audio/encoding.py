"""Writes 16-bit WAV, the one kind that every recogniser reads, without clipping and in constant memory."""

import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..numerics import Array

FULL_SCALE = 32768
#: Samples are kept in memory up to this many bytes, and beyond that in a scratch file.
IN_MEMORY = 1 << 23
#: A plain WAV file counts its bytes in 32 bits.
MOST_SAMPLES = (1 << 31) - 1024


class Written(NamedTuple):
    samples: int
    #: The dB by which all of the audio was turned down, so that its peak would fit.
    lowered: float


def write_wav(path: Path, blocks: Iterable[Array], rate: int) -> Written:
    """`blocks` are (N,) floats in about ±1. The peak is known only at the end, so they are gone through twice."""
    import soundfile

    with tempfile.SpooledTemporaryFile(IN_MEMORY, dir=str(path.parent)) as held:
        count, peak = 0, 1.0
        for block in blocks:
            held.write(block.astype(np.float32).tobytes())
            count = count + len(block)
            peak = max(peak, float(np.abs(block).max(initial=0)))
        held.seek(0)
        kind = "WAV" if count <= MOST_SAMPLES else "RF64"
        with path.open("wb") as file, soundfile.SoundFile(file, "w", rate, 1, "PCM_16", format=kind) as sound:
            while data := held.read(IN_MEMORY):
                scaled = np.rint(np.frombuffer(data, np.float32) * np.float32(FULL_SCALE / peak))
                sound.write(scaled.clip(max=FULL_SCALE - 1).astype(np.int16))  # +1 itself is one step too high
    return Written(count, 20 * float(np.log10(peak)))
