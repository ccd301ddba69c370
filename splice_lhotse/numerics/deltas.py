"""Kaldi's delta features, their adjoint, and the static trajectory that best fits given deltas."""

import numpy as np

from .arrays import Array, spans

_FIRST = np.arange(-2, 3) / 10
#: Static, Δ and ΔΔ weights over frames t−4 … t+4. ΔΔ acts on the original frames, as in Kaldi.
DELTA_WINDOWS = np.stack([np.eye(9)[4], np.pad(_FIRST, 2), np.convolve(_FIRST, _FIRST)])
REACH = 4


def _neighbours(length: int) -> Array:
    """(T, 9): the frames that each window covers, clamped at the ends."""
    return np.clip(np.arange(length)[:, None] + np.arange(-REACH, REACH + 1), 0, length - 1)


def add_deltas(features: Array) -> Array:
    """(T, D) -> (T, 3D): o = Wc, laid out as static, Δ, ΔΔ."""
    windows = DELTA_WINDOWS.astype(features.dtype)
    rows = _neighbours(len(features))
    result = np.empty((len(features), 3, features.shape[1]), features.dtype)
    for span in spans(len(features), 4096):
        np.matmul(windows, features[rows[span]], out=result[span])
    return result.reshape(len(features), -1)


def deltas_adjoint(gradient: Array) -> Array:
    """(T, 3D) -> (T, D): Wᵀg, which carries a gradient back through `add_deltas`."""
    length = len(gradient)
    taps = DELTA_WINDOWS.T @ gradient.reshape(length, 3, -1)
    padded = np.zeros((length + 2 * REACH, taps.shape[2]))
    for tap in range(2 * REACH + 1):
        padded[tap : tap + length] += taps[:, tap]
    result = padded[REACH:-REACH]
    result[0] += padded[:REACH].sum(axis=0)
    result[-1] += padded[-REACH:].sum(axis=0)
    return result


def generate_trajectory(means: Array, variances: Array) -> Array:
    """(T, 3D) twice -> (T, D): solve WᵀΣ⁻¹W c = WᵀΣ⁻¹μ (Du et al., equation 12).

    The matrix has eight bands on each side of its diagonal, so the cost is linear in T.
    """
    from scipy.linalg import solveh_banded

    length, width = len(means), 2 * REACH + 1
    precisions = (1 / variances.astype(np.float64)).reshape(length, 3, -1)
    # Row t of each window, over frames t−4 … t+4, with the weight of clamped frames moved to the edge.
    rows = np.tile(DELTA_WINDOWS, (length, 1, 1))
    places = _neighbours(length) - np.arange(length)[:, None] + REACH
    for t in np.flatnonzero((places != np.arange(width)).any(axis=1)):
        rows[t] = DELTA_WINDOWS @ np.eye(width)[places[t]]
    bands = np.zeros((width, length + 2 * REACH, precisions.shape[2]))
    for left in range(width):
        products = (rows[:, :, left, None] * rows[:, :, left:]).swapaxes(1, 2) @ precisions
        bands[: width - left, left : left + length] += products.swapaxes(0, 1)
    bands = bands[:length, REACH:-REACH]
    right = deltas_adjoint(means / variances)
    if length == 1:
        return right / bands[0]
    return np.column_stack([solveh_banded(bands[..., d], right[:, d], lower=True) for d in range(right.shape[1])])
