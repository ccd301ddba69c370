"""The `gain` network in NumPy, which is how a fitted stage runs it. It follows network.py and estimator.py.

Torch takes seconds to import, and on a chunk of live audio its cost for each operation outweighs the arithmetic.
"""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from splice_lhotse.numerics import spans
from splice_lhotse.plugin import Array, Filterbank, LateStream, Layout

from .pretrained import conversion
from .timing import BAND_STRIDE, CONVOLUTIONS_AHEAD, HIGHEST, TIME_STRIDE, WINDOW, delay_of, plan

#: A convolution gathers the patches of this many steps at a time, which keeps them in the processor's cache.
PATCH_STEPS = 16


class Weights:
    """An estimator's weights under torch's names, laid out for products from the right."""

    def __init__(self, stored: Mapping[str, Array], layers: int, lookahead: int) -> None:
        self.stored = dict(stored)
        self.plan, self.delay = plan(layers, lookahead), delay_of(layers, lookahead)
        #: (inputs, outputs) for a dense layer, and (frames, bands, inputs, outputs) for a convolution.
        self.matrices: dict[str, Array] = {}
        self.biases: dict[str, Array] = {}
        for key, array in stored.items():
            name = key.rpartition(".")[0].removesuffix(".layer").removesuffix(".linear")
            if key.endswith("bias"):
                self.biases[name] = array.astype(np.float32)
            else:
                self.matrices[name] = np.ascontiguousarray(np.moveaxis(array, (1, 0), (-2, -1)), np.float32)

    def suit(self, bands: int, channels: int, width: int, raises: bool) -> bool:
        """Whether they are those of an estimator of these sizes."""
        flat, square = channels * -(-bands // BAND_STRIDE), (3, 3, channels, channels)
        shapes = {"first": (4, 4, 3, channels), "fine": square, "down": square, "coarse": square}
        shapes |= {"up": (1, 3, channels, 2 * channels), "last": (3, 3, channels, 16 if raises else 8)}
        dense = {f"layers.{number}": (3 * width, width) for number in range(len(self.plan))}
        wanted = {**shapes, **dense, "gather": (flat, width), "scatter": (width, flat)}
        biases = {name: shape[-1:] for name, shape in wanted.items()}
        return [_shapes(self.matrices), _shapes(self.biases)] == [wanted, biases]


class GainStream(LateStream):
    """One utterance. If the estimator was trained on the bands of another filterbank, that is `own`."""

    def __init__(self, weights: Weights, layout: Layout, own: Filterbank | None) -> None:
        super().__init__(weights.delay, TIME_STRIDE)
        self.weights, self.layout, self.conversion = weights, layout, conversion(layout, own)
        self._histories: dict[str, Array] = {}
        self._totals: dict[str, Array] = {}

    def step(self, features: Array, valid: Array) -> Array:
        bands = self.layout.to_bands(features)
        if self.conversion:
            bands = bands @ self.conversion["into"] + self.conversion["offsets"]
        log_gains = self._estimated(bands, valid)
        late = self._delayed("features", features, self.delay)
        outputs = self.layout.with_gains(late, log_gains @ self.conversion["out_of"] if self.conversion else log_gains)
        if self.layout.floor is None or not self.layout.logarithmic:
            return outputs
        return np.maximum(outputs, np.minimum(late, self._floor(late, valid)))

    def _floor(self, late: Array, valid: Array) -> Array | float:
        floor, depth = self.layout.floor or 0.0, self.layout.depth
        if depth is None:
            return floor
        heights = _relu(late.max(axis=1, keepdims=True) - depth - floor) * self._delayed("valid", valid, self.delay)
        return floor + sliding_window_view(self._extended("heights", heights, WINDOW - 1), WINDOW, 0).max(axis=2)

    def _estimated(self, bands: Array, valid: Array) -> Array:
        """(T, B) log energies -> (T, B) log gains, `delay` frames late."""
        cues = self._cues(bands, valid)
        fine = _relu(self._convolved("first", cues, (TIME_STRIDE, 2)))
        fine = _relu(fine + self._convolved("fine", fine))
        coarse = _relu(self._convolved("coarse", _relu(self._convolved("down", fine, (1, 2)))))
        hidden = self._dense("gather", coarse.reshape(len(coarse), -1))
        for number, (lag, centred) in enumerate(self.weights.plan):
            name = f"layers.{number}"
            past = self._extended(name, _relu(_normalised(hidden)), 2 * lag)
            change = self._dense(name, np.concatenate([past[: -2 * lag], past[lag:-lag], past[2 * lag :]], axis=1))
            hidden = self._delayed(f"{name}.skip", hidden, lag if centred else 0) + change
        steps = self.delay // TIME_STRIDE
        whole = self._dense("scatter", _normalised(hidden)).reshape(coarse.shape)
        merged = self._convolved("up", _relu(self._delayed("coarse.skip", coarse, steps - CONVOLUTIONS_AHEAD) + whole))
        outputs = self._convolved(
            "last", _relu(self._delayed("fine.skip", fine, steps - 1) + merged.reshape(fine.shape))
        )
        return _log_gains(outputs, self._delayed("detail", cues[..., 0], self.delay))[:, : bands.shape[1]]

    def _cues(self, bands: Array, valid: Array) -> Array:
        """(T, B) -> (T, B', 3), with silent bands up to a multiple of the stride."""
        count = bands.shape[1]
        sums = self._summed("bands", np.concatenate([bands * valid, valid], axis=1))
        counts = np.maximum(sums[:, -1:], 1)
        means = sums[:, :-1] / counts
        centred = (bands - means) * valid
        cues = np.zeros((len(bands), count + -count % BAND_STRIDE, 3), np.float32)
        cues[:, :count, 0] = centred / 2
        cues[:, :count, 1] = (bands - means.sum(axis=1, keepdims=True) / count) * valid / 3
        cues[:, :count, 2] = (self._summed("spread", np.abs(centred)) / counts - 1.2) * valid
        return cues

    def _dense(self, name: str, values: Array) -> Array:
        result = values @ self.weights.matrices[name]
        result += self.weights.biases[name]
        return result

    def _convolved(self, name: str, values: Array, stride: tuple[int, int] = (1, 1)) -> Array:
        """(T, B, C) -> (T', B', C'), as a product with each place's patch of frames and bands."""
        kernel, (frames, bands, channels) = self.weights.matrices[name], values.shape
        history = len(kernel) - stride[0]
        padded = np.empty((history + frames, bands + 2, channels), np.float32)
        padded[:, :: bands + 1] = 0
        padded[:history] = self._histories.get(name, 0)
        padded[history:, 1:-1] = values
        self._histories[name] = padded[frames:].copy()
        places, (frame, band, _) = (frames // stride[0], bands // stride[1]), padded.strides
        strides = (frame * stride[0], band * stride[1], *padded.strides)
        patches: Array = np.ndarray((*places, *kernel.shape[:3]), np.float32, padded, strides=strides)
        matrix = kernel.reshape(-1, kernel.shape[3])
        result = np.empty((*places, kernel.shape[3]), np.float32)
        for span in spans(places[0], PATCH_STEPS):
            # BLAS is faster on a small product for each step than on one tall and thin one.
            np.matmul(patches[span].reshape(-1, places[1], len(matrix)), matrix, out=result[span])
        result += self.weights.biases[name][None].repeat(places[1], axis=0)  # whole rows are added faster
        return result

    def _extended(self, name: str, values: Array, frames: int) -> Array:
        """(T, ...) -> (frames + T, ...): the values, after those that came before them under this name."""
        if name not in self._histories:
            self._histories[name] = np.zeros((frames, *values.shape[1:]), np.float32)
        both = np.concatenate([self._histories[name], values])
        self._histories[name] = both[len(values) :]
        return both

    def _delayed(self, name: str, values: Array, frames: int) -> Array:
        return self._extended(name, values, frames)[:-frames] if frames else values

    def _summed(self, name: str, values: Array) -> Array:
        """(T, D) -> (T, D): the sum over the latest WINDOW frames. It runs in float64, so as not to drift."""
        changes = np.subtract(values, self._delayed(name, values, WINDOW), dtype=float)
        totals = self._totals.get(name, 0) + changes.cumsum(axis=0)
        self._totals[name] = totals[-1]
        return totals.astype(np.float32)


def _log_gains(outputs: Array, detail: Array) -> Array:
    """(T / 2, B / 2, 8 or 16) and (T, B) -> (T, B), as the estimator's `log_gains` has it."""

    def line(eight: Array) -> Array:
        cells = eight.reshape(*eight.shape[:2], 2, 4).swapaxes(1, 2).reshape(*detail.shape, 2)
        return cells[..., 0] + cells[..., 1] * detail

    logits = 1 + line(outputs[..., :8])
    lowered = 2 * (np.minimum(logits, 0) - np.log1p(np.exp(-np.abs(logits))))
    if outputs.shape[2] == 8:
        return lowered
    return lowered + HIGHEST * np.tanh(2 / HIGHEST * line(outputs[..., 8:]))


def _shapes(arrays: dict[str, Array]) -> dict[str, tuple[int, ...]]:
    return {name: array.shape for name, array in arrays.items()}


def _relu(values: Array) -> Array:
    """In place."""
    return np.maximum(values, 0, out=values)


def _normalised(hidden: Array) -> Array:
    """(T, W) -> (T, W): torch's `layer_norm`."""
    centred = hidden - hidden.sum(axis=1, keepdims=True) / hidden.shape[1]
    centred *= (np.einsum("tw,tw->t", centred, centred)[:, None] / hidden.shape[1] + 1e-5) ** -0.5
    return centred
