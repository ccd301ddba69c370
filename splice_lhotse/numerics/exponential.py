"""Chooses the base of a mixture's logarithms, since the exponential costs as much as the matrix products do."""

import math
from typing import NamedTuple

import numpy as np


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
