"""A model of this package as a denoiser."""

import functools

import splice_lhotse as sl
from splice_lhotse.plugin import Array, Denoiser


class Builtin(Denoiser):
    """A pretrained model of this package, such as builtin:speech, at its full strength."""

    name = "builtin"

    def denoise(self, samples: Array, rate: int) -> Array:
        return _model(str(self)).apply_audio(samples, rate)


@functools.cache
def _model(name: str) -> sl.Model:
    return sl.load(name, strength=1)
