"""What a system does to stored features before its Gaussians see them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from splice_lhotse import RecogniserError
from splice_lhotse.kaldi import read_array
from splice_lhotse.plugin import Array

#: As apply-cmvn has it.
VARIANCE_FLOOR = 1e-20
MOST_CONTEXT = 100


@dataclass(frozen=True, eq=False)
class Observations:
    """oₜ = M · [zₜ₊ₖ for k in `offsets`] + b, where z is the features after the speaker's normalisation.

    Deltas and LDA are both of this form. Frames beyond an utterance's ends repeat its first and its last.
    """

    norm_means: bool
    norm_vars: bool
    offsets: Array  # (K,)
    matrix: Array  # M, (O, K·D)
    bias: Array  # b, (O,)

    @classmethod
    def read(cls, folder: Path, dim: int) -> "Observations":
        """As steps/decode.sh has them, for Gaussians of that dimension."""
        cmvn = _options(folder / "cmvn_opts", {"norm-means": 1, "norm-vars": 0})
        linear = _lda(folder) if (folder / "final.mat").exists() else _deltas(folder, dim)
        if len(linear[1]) != dim:
            raise RecogniserError(
                f"The Gaussians in {folder} have {dim} dimensions, and its final.mat or delta_opts give "
                f"{len(linear[1])}. Copy the whole folder that training wrote."
            )
        return cls(bool(cmvn["norm-means"]), bool(cmvn["norm-means"] and cmvn["norm-vars"]), *linear)

    @property
    def dim(self) -> int:
        """D, that of the stored features."""
        return self.matrix.shape[1] // len(self.offsets)

    def statistics(self, speaker: Sequence[Array]) -> tuple[Array, Array]:
        """All of a speaker's (T, D) features -> the (D,) shift and scale: z = (y − shift) / scale."""
        frames = np.concatenate(speaker).astype(float)
        shift = frames.mean(axis=0) if self.norm_means else np.zeros(self.dim)
        scale = np.sqrt(np.maximum(frames.var(axis=0), VARIANCE_FLOOR)) if self.norm_vars else np.ones(self.dim)
        return shift, scale

    def normalised(self, speaker: Sequence[Array]) -> list[Array]:
        shift, scale = self.statistics(speaker)
        return [(features - shift) / scale for features in speaker]

    def neighbours(self, frames: int) -> Array:
        """(T, K): the frames that each observation is made from."""
        return (np.arange(frames)[:, None] + self.offsets).clip(0, frames - 1)

    def __call__(self, normalised: Array) -> Array:
        """(T, D) -> (T, O)."""
        return normalised[self.neighbours(len(normalised))].reshape(len(normalised), -1) @ self.matrix.T + self.bias


def _lda(folder: Path) -> tuple[Array, Array, Array]:
    context = _options(folder / "splice_opts", {"left-context": 4, "right-context": 4})
    offsets = np.arange(-context["left-context"], context["right-context"] + 1)
    matrix = read_array(folder / "final.mat")
    spare = matrix.shape[1] % len(offsets)
    if spare > 1 or matrix.shape[1] < len(offsets):
        raise RecogniserError(f"{folder / 'final.mat'} does not suit its splice_opts. Copy the whole folder again.")
    return (offsets, matrix[:, :-1], matrix[:, -1]) if spare else (offsets, matrix, np.zeros(len(matrix)))


def _deltas(folder: Path, dim: int) -> tuple[Array, Array, Array]:
    """Each order's window is that of the one before, convolved with k / Σk²."""
    options = _options(folder / "delta_opts", {"delta-order": 2, "delta-window": 2})
    order, width = options["delta-order"], options["delta-window"]
    if not width or order * width > MOST_CONTEXT or order >= dim:
        raise RecogniserError(f"{folder / 'delta_opts'} asks for impossible deltas. Copy the whole folder again.")
    slope = np.arange(-width, width + 1)
    windows = [np.ones(1)]
    for _ in range(order):
        windows.append(np.convolve(windows[-1], slope / np.square(slope).sum()))
    stacked = np.stack([np.pad(window, (len(windows[-1]) - len(window)) // 2) for window in windows])
    matrix = np.kron(stacked, np.eye(dim // (order + 1)))
    return np.arange(-order * width, order * width + 1), matrix, np.zeros(len(matrix))


def _options(path: Path, defaults: dict[str, int]) -> dict[str, int]:
    """Truth values come as 0 and 1. The file may be missing."""
    options = dict(defaults)
    for word in path.read_text("latin-1").split() if path.is_file() else ():
        key, _, value = word.removeprefix("--").partition("=")
        key = key.replace("_", "-")
        value = {"": "1", "true": "1", "t": "1", "false": "0", "f": "0"}.get(value.lower(), value)
        if key not in defaults or not value.isdecimal() or len(value) > 3 or int(value) > MOST_CONTEXT:
            raise RecogniserError(
                f"{path} has '{word[:40]}', which kaldi: cannot follow. It knows {' and '.join(defaults)}. "
                "Write a script that decodes, and pass 'command:./decode.sh'."
            )
        options[key] = int(value)
    return options
