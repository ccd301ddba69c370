"""Trains the network with torch. Only fitting imports this."""

import copy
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
from .network import STRIDE, WINDOW

CHECKS, PATIENCE = 10, 4
#: Steps in float32 are slower, so unless told otherwise a CPU takes fewer, and a fit stays within minutes.
FLOAT32_SHARE = 0.75
#: The weight of the loss on speech classes, their number, and the directions that they model with their deltas.
CLASS_WEIGHT, CLASSES, CLASS_DIRECTIONS = 0.3, 128, 13


class Network(nn.Module):
    """The twin of `network.forward`. Its convolutions are 2-D because only those have a channels-last kernel."""

    def __init__(self, dim: int, width: int, dilations: list[int]) -> None:
        super().__init__()
        self.first = nn.Conv2d(dim, width, (1, WINDOW), stride=(1, STRIDE), padding=(0, 2))
        self.summary = nn.Linear(3 * dim, width, bias=False)
        self.layers = nn.ModuleList(nn.Conv2d(width, width, (1, 3), padding=(0, d), dilation=(1, d)) for d in dilations)
        self.last = nn.Linear(width, STRIDE * dim, bias=False)
        self.skip = nn.Linear(dim, dim, bias=False)
        with torch.no_grad():
            for weight in (self.summary.weight, *(layer.get_parameter("weight") for layer in self.layers)):
                weight *= 0.5
            self.skip.weight.copy_(0.5 * torch.eye(dim))

    def forward(self, frames: Tensor, summaries: Tensor) -> Tensor:
        """(B, T, D), (B, T/2, 3D) -> (B, T, D)."""
        hidden = self.first(frames[:, None].permute(0, 3, 1, 2)) + self.summary(summaries)[:, None].permute(0, 3, 1, 2)
        for layer in self.layers:
            hidden = hidden + layer(hidden.relu())
        return self.last(hidden.permute(0, 2, 3, 1).relu()).reshape(frames.shape).float() + self.skip(frames).float()

    def export(self) -> dict[str, Array]:
        """The weights as `network.forward` takes them."""
        state = {name: value.detach().cpu().numpy() for name, value in self.state_dict().items()}
        layers = [f"layers.{index}" for index in range(len(self.layers))]
        width = self.first.out_channels
        weights = {
            "first": state["first.weight"][:, :, 0].T.reshape(-1, width),
            "first_bias": state["first.bias"],
            "layers": [state[f"{name}.weight"][:, :, 0].transpose(1, 2, 0).reshape(width, -1) for name in layers],
            "biases": [state[f"{name}.bias"] for name in layers],
            **{name: state[f"{name}.weight"].T for name in ("summary", "last", "skip")},
        }
        return {name: np.array(value, np.float32, order="C") for name, value in weights.items()}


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
        network = Network(dim, options.width, options.dilations()).to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
    loss.to(device)
    halve = options.precision == "auto" and has_bfloat16(device)
    if not (options.updates or halve) and device.type == "cpu":
        updates = round(FLOAT32_SHARE * updates)
    optimiser = torch.optim.AdamW(
        network.parameters(), options.learning_rate, (0.9, 0.98), weight_decay=0.05, fused=torch.__version__ >= "2.4"
    )

    def loss_of(batch: Batch) -> Tensor:
        frames, targets, summaries, pieces = (torch.from_numpy(array).to(device) for array in batch)
        with torch.autocast(device.type, torch.bfloat16, enabled=halve):
            outputs = network(frames[None], summaries[pieces[::STRIDE]][None])
        return loss(outputs[0], targets, pieces)

    best, lowest, failures = copy.deepcopy(network), np.inf, 0
    for step in progress(range(updates), "Training the network", "updates", updates):
        optimiser.param_groups[0]["lr"] = options.learning_rate * min(
            20 * (step + 1) / updates, (1 - step / updates) / 0.95, 1
        )
        optimiser.zero_grad()
        with torch.enable_grad():
            loss_of(next(stream)).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        is_late = time.monotonic() > corpus.deadline
        if is_late or (step + 1) * CHECKS // updates > step * CHECKS // updates:
            with torch.no_grad():
                value = float(np.mean([loss_of(batch).item() for batch in held]))
            log.debug("Held-out loss after %d updates: %.4f", step + 1, value)
            best, lowest, failures = (
                (copy.deepcopy(network), value, 0) if value < lowest else (best, lowest, failures + 1)
            )
            if is_late or failures == PATIENCE:
                reason = "the time is up" if is_late else "the held-out loss no longer falls"
                log.info("Stopped after %d updates, since %s.", step + 1, reason)
                break
    return best.export()
