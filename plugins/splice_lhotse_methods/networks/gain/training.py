"""Trains the `gain` network."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor, nn

from splice_lhotse.plugin import Array, log, progress

from .network import GainNetwork
from .optimiser import Muon

#: Adam's learning rate as a share of Muon's.
ADAM_SHARE = 0.25
DECAY = 0.02
#: The shares of the updates over which the learning rate rises from zero, and falls to it.
WARM_UP, COOL_DOWN = 0.03, 0.7
CLIP = 0.1
LOG_EVERY = 200

#: Takes the network's output, the clean side and the noisy side, each (N, T, D).
Loss = Callable[[Tensor, Tensor, Tensor], Tensor]


@torch.enable_grad()
def train(
    network: GainNetwork,
    batches: Iterator[tuple[Array, Array]],
    loss_of: Loss,
    updates: int,
    rate: float,
    dtype: torch.dtype,
) -> None:
    """Train in place, on the network's device. `dtype` is that of the arithmetic; the weights stay in float32."""
    device, ends = network.matrix.device, ("estimator.first", "estimator.last")
    inner = {name: each for name, each in network.named_parameters() if each.ndim > 1 and not name.startswith(ends)}
    muon = Muon(inner.values(), DECAY, dtype)
    others = [each for name, each in network.named_parameters() if name not in inner]
    adam = torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=DECAY)
    recent = torch.zeros((), device=device)
    for step in progress(range(1, updates + 1), "Training the gain network", "updates", updates):
        noisy, clean = (torch.from_numpy(each).to(device) for each in next(batches))
        with torch.autocast(device.type, torch.bfloat16, enabled=dtype == torch.bfloat16):
            outputs = network(noisy)
        loss = loss_of(outputs, clean, noisy)
        network.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), CLIP)
        now = rate * min(step / updates / WARM_UP, (updates + 1 - step) / updates / COOL_DOWN, 1)
        adam.param_groups[0]["lr"] = ADAM_SHARE * now
        adam.step()
        muon.step(now)
        recent += loss.detach() / LOG_EVERY
        if step % LOG_EVERY == 0:
            log.debug("Training loss after %d updates: %.4f", step, recent)
            recent.zero_()
