"""Trains the `gain` network."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from splice_lhotse.plugin import Array, log

from .network import GainNetwork
from .optimiser import Muon

#: Adam's learning rate as a share of Muon's.
ADAM_SHARE = 0.25
DECAY = 0.02
CLIP = 0.1
LOG_EVERY = 200
#: On a CPU, a batch is cut into this many parts, which threads work on side by side.
PARTS = 4

#: Takes the outputs, the clean features and the noisy ones, each (N, T, D). It is a mean over the N examples.
Loss = Callable[[Tensor, Tensor, Tensor], Tensor]


def train(
    network: GainNetwork,
    batches: Iterator[tuple[Array, Array]],
    loss_of: Loss,
    rates: Iterable[float],
    dtype: torch.dtype,
) -> None:
    """Train in place, on the network's device. `dtype` is that of the arithmetic; the weights stay in float32."""
    device, weights = network.matrix.device, list(network.parameters())
    parts = PARTS if device.type == "cpu" else 1
    muon, adam = _optimisers(network, dtype)

    def gradients(noisy: Tensor, clean: Tensor) -> tuple[Tensor, ...]:
        """One part's share of the loss, and then of each weight's gradient."""
        with torch.autocast(device.type, torch.bfloat16, enabled=dtype == torch.bfloat16):
            outputs = network(noisy)
        loss = loss_of(outputs, clean, noisy) / parts
        return loss.detach(), *torch.autograd.grad(loss, weights)

    recent = torch.zeros((), device=device)
    with _independent_threads(parts) as threads:
        batch = next(batches)
        for step, rate in enumerate(rates, 1):
            shares = threads.map(gradients, *(torch.from_numpy(side).to(device).chunk(parts) for side in batch))
            batch = next(batches)  # while the threads work
            loss, *sums = (sum(rest, first) for first, *rest in zip(*shares, strict=True))
            for weight, gradient in zip(weights, sums, strict=True):
                weight.grad = gradient
            nn.utils.clip_grad_norm_(weights, CLIP)
            adam.param_groups[0]["lr"] = ADAM_SHARE * rate
            adam.step()
            muon.step(rate, threads)
            recent += loss / LOG_EVERY
            if step % LOG_EVERY == 0:
                log.debug("Training loss after %d updates: %.4f", step, recent)
                recent.zero_()


def _optimisers(network: GainNetwork, dtype: torch.dtype) -> tuple[Muon, torch.optim.AdamW]:
    """Muon takes the inner matrices, and Adam the outer ones and the biases."""
    named = dict(network.estimator.named_parameters())
    inner = [name for name, weight in named.items() if weight.ndim > 1 and not name.startswith(("first.", "last."))]
    others = [weight for name, weight in named.items() if name not in inner]
    muon = Muon([named[name] for name in inner], DECAY, dtype)
    return muon, torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=DECAY)


@contextmanager
def _independent_threads(most: int) -> Iterator[Executor]:
    """Threads that each run torch on one core.

    Torch's own threads wait for one another after every small operation, so on a busy machine two of them are
    no faster than one. This way also gives the same numbers on any number of cores.
    """
    cores = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with ThreadPoolExecutor(min(most, cores), initializer=torch.set_num_threads, initargs=(1,)) as threads:
            yield threads
    finally:
        torch.set_num_threads(cores)
