"""Trains the network with torch. Only fitting imports this."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from splice_lhotse.numerics import DELTA_WINDOWS
from splice_lhotse.plugin import Array, Corpus, log, progress

from ..hardware import has_bfloat16, open_device
from ..losses.classes import SpeechClasses
from ..seeding import seeded
from .batches import Batch
from .module import forward
from .network import STRIDE, WINDOW

CHECKS, PATIENCE = 10, 4
#: Steps in float32 are slower, so unless told otherwise a CPU takes fewer, and a fit stays within minutes.
FLOAT32_SHARE = 0.75
#: The weight of the loss on speech classes, their number, and the directions that they model with their deltas.
CLASS_WEIGHT, CLASSES, CLASS_DIRECTIONS = 0.3, 128, 13


def first_weights(dim: int, width: int, layers: int) -> dict[str, Tensor]:
    """Each is uniform within ±1/√inputs. The branches start at half of that, and the skip at half the identity."""

    def drawn(inputs: int, *shape: int) -> Tensor:
        return (2 * torch.rand(shape) - 1) / math.sqrt(inputs)

    return {
        "first": drawn(WINDOW * dim, WINDOW * dim, width),
        "first_bias": drawn(WINDOW * dim, width),
        "summary": drawn(3 * dim, 3 * dim, width) / 2,
        "layers": drawn(3 * width, layers, width, 3 * width) / 2,
        "biases": drawn(3 * width, layers, width),
        "last": drawn(width, width, STRIDE * dim),
        "skip": torch.eye(dim) / 2,
    }


class Loss(nn.Module):
    """The squared error of statics and deltas, plus the divergence between their posteriors under a clean GMM.

    Each piece's mean error is free, since the level is restored afterwards.
    """

    windows: Tensor
    scales: Tensor
    weights: Tensor

    def __init__(self, steadiness: Array, sample: Array, rng: np.random.Generator) -> None:
        """`sample`, (N, 3, D), holds clean targets with their deltas."""
        super().__init__()
        deviations = np.maximum(sample.std(axis=0), 0.02)
        self.classes = SpeechClasses(
            (sample / deviations)[:, :, :CLASS_DIRECTIONS].reshape(len(sample), -1), CLASSES, rng
        )
        # The directions that the classes use count in full. Beyond them, more and more is unpredictable jitter.
        weights = np.clip(steadiness / max(steadiness[:CLASS_DIRECTIONS][-1], 0.1), 0.2, 1) ** 2
        buffers = {"windows": DELTA_WINDOWS, "scales": 1 / deviations, "weights": weights / weights.sum()}
        for name, value in buffers.items():
            self.register_buffer(name, torch.tensor(value, dtype=torch.float32))

    def _with_deltas(self, frames: Tensor) -> Tensor:
        """(N, D) -> (N, 3, D)."""
        return self.windows @ torch.stack([frames.roll(-lag, 0) for lag in range(-4, 5)], 1) * self.scales

    def forward(self, outputs: Tensor, targets: Tensor, pieces: Tensor) -> Tensor:
        errors, member = outputs - targets, functional.one_hot(pieces).float()
        errors = self._with_deltas(errors - member @ (member.T @ errors / member.sum(0)[:, None]))
        squared = (errors.square() @ self.weights).mean()
        truth = self._with_deltas(targets)
        heard, said = (side[:, :, :CLASS_DIRECTIONS].flatten(1) for side in (truth + errors, truth))
        return 3 * squared + CLASS_WEIGHT * self.classes(heard, said)


def train(
    options: Any, dim: int, loss: Loss, stream: Iterator[Batch], held: list[Batch], updates: int, corpus: Corpus
) -> dict[str, Array]:
    """AdamW with a short warm-up and a linear decay. Returns the weights that did best on the held-out batches."""
    device = open_device(options.device, options.name)
    with seeded(corpus.seed):
        first = first_weights(dim, options.width, options.layers)
    weights = {name: value.to(device).requires_grad_() for name, value in first.items()}
    loss.to(device)
    halve = options.precision == "auto" and has_bfloat16(device)
    if not (options.updates or halve) and device.type == "cpu":
        updates = round(FLOAT32_SHARE * updates)
    optimiser = torch.optim.AdamW(
        weights.values(), options.learning_rate, (0.9, 0.98), weight_decay=0.05, fused=torch.__version__ >= "2.4"
    )

    def loss_of(batch: Batch) -> Tensor:
        frames, targets, summaries, pieces = (torch.from_numpy(array).to(device) for array in batch)
        with torch.autocast(device.type, torch.bfloat16, enabled=halve):
            outputs = forward(weights, options.dilations(), frames[None], summaries[pieces[::STRIDE]][None])
        return loss(outputs[0], targets, pieces)

    def stored() -> dict[str, Array]:
        return {name: value.detach().cpu().numpy().copy() for name, value in weights.items()}

    best, lowest, failures = stored(), np.inf, 0
    start = time.monotonic()
    for step in progress(range(updates), "Training the network", "updates", updates):
        # Where the time is too short for all the updates, the rate must still have fallen by its end.
        done = max(step / updates, (time.monotonic() - start) / max(corpus.deadline - start, 1e-3))
        rate = min(20 * (step + 1) / updates, max(0, 1 - done) / 0.95, 1)
        optimiser.param_groups[0]["lr"] = options.learning_rate * rate
        optimiser.zero_grad()
        with torch.enable_grad():
            loss_of(next(stream)).backward()
        nn.utils.clip_grad_norm_(weights.values(), 1.0)
        optimiser.step()
        is_late = time.monotonic() > corpus.deadline
        if is_late or (step + 1) * CHECKS // updates > step * CHECKS // updates:
            with torch.no_grad():
                value = float(np.mean([loss_of(batch).item() for batch in held]))
            log.debug("Held-out loss after %d updates: %.4f", step + 1, value)
            best, lowest, failures = (stored(), value, 0) if value < lowest else (best, lowest, failures + 1)
            if is_late or failures == PATIENCE:
                reason = "the time is up" if is_late else "the held-out loss no longer falls"
                log.info("Stopped after %d updates, since %s.", step + 1, reason)
                break
    return best
