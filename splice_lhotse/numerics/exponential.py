"""Chooses how a mixture takes its exponentials, since they cost as much as its matrix products do."""

import functools
import math
import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import SpliceError
from .arrays import Array

#: Set to 1, it asks for the Numba kernel. That is not the default, since it is slow to load and rounds differently.
SWITCH = "SPLICE_LHOTSE_NUMBA"


class Base(NamedTuple):
    exp: np.ufunc
    #: The natural logarithm of the base.
    nats: float

    def from_bits(self, bits: float) -> float:
        return bits * math.log(2) / self.nats


BINARY, NATURAL = Base(np.exp2, math.log(2)), Base(np.exp, 1.0)


def _cheapest() -> Base:
    """`exp2` is the faster where NumPy has vector code for it, as with AVX-512. With AVX2 it takes twice as long."""
    try:
        from numpy.lib.introspect import opt_func_info
    except ImportError:  # NumPy 1
        return NATURAL
    loops = opt_func_info("^exp2$", "float32").get("exp2", {}).values()
    return BINARY if any(not loop["current"].startswith("baseline") for loop in loops) else NATURAL


BASE = _cheapest()


def wants_compiled() -> bool:
    return os.environ.get(SWITCH) == "1"


@functools.cache
def compiled_kernel() -> Callable[..., tuple[Array, Array]]:
    try:
        from .compiled import expect
    except ImportError as error:
        raise SpliceError(
            f"{SWITCH}=1 needs Numba. Install splice-lhotse with its [numba] extra, or unset the variable."
        ) from error
    return expect
