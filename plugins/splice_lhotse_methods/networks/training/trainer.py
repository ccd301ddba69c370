"""The trainer."""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from splice_lhotse.plugin import log

from .optimiser import Muon

#: Adam's learning rate as a share of Muon's.
ADAM_SHARE = 0.25
DECAY = 0.02
CLIP = 0.1
LOG_EVERY = 200


class Trainer:
    """Trains a network in place, on its device. A batch is a list of parts, which threads work on side by side."""

    def __init__(
        self,
        network: nn.Module,
        objective: Callable[[Any], Tensor],
        dtype: torch.dtype = torch.float32,
        shares: Mapping[nn.Module, float] | None = None,
    ) -> None:
        """`dtype` is that of the arithmetic. The modules in `shares` learn at only that share of the rate."""
        named = {name: weight for name, weight in network.named_parameters() if weight.requires_grad}
        self.objective, self.weights = objective, list(named.values())
        self.device = self.weights[0].device
        self.shares = dict.fromkeys(self.weights, 1.0)
        for module, share in (shares or {}).items():
            self.shares |= dict.fromkeys(module.parameters(), share)
        # Muon takes the inner matrices, and Adam the outer ones and the biases.
        inner = {
            name for name, weight in named.items() if weight.ndim > 1 and not {"first", "last"} & {*name.split(".")}
        }
        self.muon = Muon({weight: self.shares[weight] for name, weight in named.items() if name in inner}, DECAY, dtype)
        others = [{"params": [weight]} for name, weight in named.items() if name not in inner]
        self.adam = torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=DECAY)

    def run(self, batches: Iterator[Sequence[Any]], rates: Iterable[float]) -> float:
        """Take one update for each learning rate, and return their mean loss."""
        total, step = torch.zeros((), device=self.device), 0
        with _independent_threads(self.device) as threads:
            parts = next(batches)
            for step, rate in enumerate(rates, 1):
                count, results = len(parts), threads.map(self._gradients, parts)
                parts = next(batches)  # while the threads work
                loss, *gradients = (functools.reduce(operator.add, each) / count for each in zip(*results, strict=True))
                self._update(gradients, rate, threads)
                total += loss
                if step % LOG_EVERY == 0:
                    log.debug("Mean training loss over %d updates: %.4f", step, total / step)
        return float(total) / max(1, step)

    def losses(self, parts: Iterable[Any]) -> list[float]:
        """Each part's loss, with no update."""
        with _independent_threads(self.device) as threads:
            return list(map(float, threads.map(torch.no_grad()(self.objective), parts)))

    def _gradients(self, part: Any) -> tuple[Tensor, ...]:
        """One part's loss, and then its gradient for each weight."""
        with torch.enable_grad():
            loss = self.objective(part)
        return loss.detach(), *torch.autograd.grad(loss, self.weights, materialize_grads=True)

    def _update(self, gradients: list[Tensor], rate: float, threads: Executor) -> None:
        for weight, gradient in zip(self.weights, gradients, strict=True):
            weight.grad = gradient.nan_to_num_(0, 0, 0)  # one impossible transcript must not undo the training
        nn.utils.clip_grad_norm_(self.weights, CLIP)
        for group in self.adam.param_groups:
            group["lr"] = ADAM_SHARE * rate * self.shares[group["params"][0]]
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
def _independent_threads(device: torch.device) -> Iterator[Executor]:
    """Threads that each run torch on one core.

    Torch's own threads wait for one another after every small operation, so on a busy machine two of them are
    no faster than one. This way also gives the same numbers on any number of cores. Another device gets a
    single thread, since some crash under several.
    """
    cores = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with ThreadPoolExecutor(
            cores if device.type == "cpu" else 1, initializer=torch.set_num_threads, initargs=(1,)
        ) as threads:
            yield threads
    finally:
        torch.set_num_threads(cores)
