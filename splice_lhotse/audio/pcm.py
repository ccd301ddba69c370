"""The forms in which microphones deliver samples, and 16-bit PCM."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics import Array

FULL_SCALE = 32768
PCM = np.dtype("<i2")


def from_pcm(integers: Array) -> Array:
    return integers * np.float32(1 / FULL_SCALE)


def to_pcm(samples: Array) -> Array:
    """Floats beyond ±1 are clipped."""
    return np.rint(samples * np.float32(FULL_SCALE)).clip(-FULL_SCALE, FULL_SCALE - 1).astype(PCM)


@dataclass(frozen=True)
class SampleForm:
    """How a chunk of one channel came, so that it can go back alike."""

    is_bytes: bool = False
    is_pcm: bool = False
    is_column: bool = False
    #: The first byte of a sample whose second has yet to come.
    odd_byte: bytes = b""

    def read(self, chunk: Any) -> tuple[Array, "SampleForm"]:
        """The next chunk as (N,) floats, and its form. What is in no known form is left for the caller to refuse."""
        if _is_raw(chunk):
            data = self.odd_byte + bytes(chunk)
            count = len(data) // 2
            return from_pcm(np.frombuffer(data, PCM, count)), SampleForm(True, True, odd_byte=data[2 * count :])
        array = np.asarray(chunk)
        form = SampleForm(is_pcm=array.dtype == PCM, is_column=array.shape[1:] == (1,))
        array = array[:, 0] if form.is_column else array
        return from_pcm(array) if form.is_pcm else array, form

    def write(self, samples: Array) -> Any:
        """(N,) floats in this form."""
        array = to_pcm(samples) if self.is_pcm else samples
        if self.is_bytes:
            return array.tobytes()
        return array[:, None] if self.is_column else array


def _is_raw(chunk: Any) -> bool:
    """PyAudio gives bytes, and sounddevice's raw streams a buffer of them."""
    if isinstance(chunk, np.ndarray):
        return False
    try:
        return memoryview(chunk).itemsize == 1
    except TypeError:
        return False
