"""The linear map between log-mel energies and the features made from them."""

import numpy as np

from .arrays import Array


def dct_matrix(cepstra: int, bins: int, lifter: float = 0.0) -> Array:
    """C (cepstra, bins) with features = C · log-mel: the orthonormal DCT-II, then Kaldi's liftering.

    C[i, j] = (1 + L/2 · sin(πi/L)) · √(2/bins) · cos(πi(j + ½)/bins), and row 0 is divided by √2.
    """
    order = np.arange(cepstra)[:, None]
    matrix = np.sqrt(2 / bins) * np.cos(np.pi * order * (np.arange(bins) + 0.5) / bins)
    matrix[0] /= np.sqrt(2)
    return matrix * (1 + lifter / 2 * np.sin(np.pi * order / lifter)) if lifter else matrix
