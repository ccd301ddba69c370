"""Trains the `gain` network."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from splice_lhotse.plugin import Array, log

from .optimiser import Muon

#: Adam's learning rate as a share of Muon's.
ADAM_SHARE = 0.25
DECAY = 0.02
CLIP = 0.1
LOG_EVERY = 200
#: On a CPU, a batch is cut into parts of this many examples, which threads work on side by side.
PART = 4

#: Takes a part's number and its share of each array in a batch. It is a mean over the examples.
Loss = Callable[..., Tensor]


class Trainer:
    """Trains a network in place, on its device. `dtype` is that of the arithmetic; the weights stay in float32."""

    def __init__(self, network: nn.Module, loss: Loss, dtype: torch.dtype) -> None:
        self.loss, self.weights = loss, list(network.parameters())
        self.device = self.weights[0].device
        # Muon takes the inner matrices, and Adam the outer ones and the biases.
        named = dict(network.named_parameters())
        inner = [
            name for name, weight in named.items() if weight.ndim > 1 and not {"first", "last"} & {*name.split(".")}
        ]
        others = [weight for name, weight in named.items() if name not in inner]
        self.muon = Muon([named[name] for name in inner], DECAY, dtype)
        self.adam = torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=DECAY)

    def run(self, batches: Iterator[Sequence[Array]], rates: Iterable[float]) -> float:
        """Take one update for each learning rate, and return their mean loss."""
        total, step = torch.zeros((), device=self.device), 0
        with _independent_threads() as threads:
            batch = next(batches)
            for step, rate in enumerate(rates, 1):
                size = PART if self.device.type == "cpu" else len(batch[0])
                sides = [torch.from_numpy(side).to(self.device) for side in batch]
                parts = list(zip(*(side.split(size) for side in sides), strict=True))
                shares = threads.map(self._gradients, range(len(parts)), parts)
                batch = next(batches)  # while the threads work
                loss, *gradients = (sum(rest, first) / len(parts) for first, *rest in zip(*shares, strict=True))
                self._update(gradients, rate, threads)
                total += loss
                if step % LOG_EVERY == 0:
                    log.debug("Mean training loss over %d updates: %.4f", step, total / step)
        return float(total) / max(1, step)

    def _gradients(self, number: int, part: Sequence[Tensor]) -> tuple[Tensor, ...]:
        """One part's loss, and then its gradient for each weight."""
        with torch.enable_grad():
            loss = self.loss(number, *part)
        return loss.detach(), *torch.autograd.grad(loss, self.weights, materialize_grads=True)

    def _update(self, gradients: list[Tensor], rate: float, threads: Executor) -> None:
        for weight, gradient in zip(self.weights, gradients, strict=True):
            weight.grad = gradient
        nn.utils.clip_grad_norm_(self.weights, CLIP)
        self.adam.param_groups[0]["lr"] = ADAM_SHARE * rate
        self.adam.step()
        self.muon.step(rate, threads)

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs, beside the weights."""
        return {"adam": self.adam.state_dict(), "muon": list(self.muon.velocities.values())}

    def restore(self, state: dict[str, Any]) -> None:
        self.adam.load_state_dict(state["adam"])
        for velocity, stored in zip(self.muon.velocities.values(), state["muon"], strict=True):
            velocity.copy_(stored)


@contextmanager
def _independent_threads() -> Iterator[Executor]:
    """Threads that each run torch on one core.

    Torch's own threads wait for one another after every small operation, so on a busy machine two of them are
    no faster than one. This way also gives the same numbers on any number of cores.
    """
    cores = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with ThreadPoolExecutor(cores, initializer=torch.set_num_threads, initargs=(1,)) as threads:
            yield threads
    finally:
        torch.set_num_threads(cores)
