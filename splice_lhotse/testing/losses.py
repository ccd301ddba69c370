"""What every recogniser's loss promises."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core.loss import RecogniserLoss

#: The sizes of a step that only stirs up the rounding errors, and of the largest step, against the input's spread.
TINY_STEP, LARGEST_STEP = 1e-4, 1e-2
#: A step is to change the loss by this many times its rounding error, and by what the gradient says within this share.
MARGIN, TOLERANCE = 30, 0.15
#: A loss whose rounding error is over this share of it, as in half precision, needs steps too long to be straight.
COARSE = 2e-4


@dataclass
class Batch:
    loss: RecogniserLoss
    inputs: Tensor
    lengths: Tensor
    targets: list[Any]

    def value(self, inputs: Tensor) -> float:
        return float(self.loss(inputs, self.lengths, self.targets).detach())

    def gradient(self) -> Tensor:
        inputs = self.inputs.clone().requires_grad_()
        return torch.autograd.grad(self.loss(inputs, self.lengths, self.targets), inputs)[0]

    def noise(self, seed: int) -> Tensor:
        """Of the input's shape and spread."""
        return self.inputs.std() * torch.randn(self.inputs.shape, generator=torch.Generator().manual_seed(seed))


def _has_a_loss_that_repeats_itself(batch: Batch) -> None:
    inputs = batch.inputs.clone()
    np.testing.assert_allclose(batch.value(inputs), batch.value(batch.inputs.clone()), rtol=1e-5, equal_nan=False)
    np.testing.assert_array_equal(inputs, batch.inputs, "It changed its input.")


def _has_a_loss_that_ignores_padding(batch: Batch) -> None:
    changed = batch.inputs.clone()
    for row, noise, length in zip(changed, batch.noise(0), batch.lengths, strict=True):
        row[length:] = noise[length:]
    np.testing.assert_allclose(batch.value(changed), batch.value(batch.inputs), rtol=1e-4)


def _has_a_gradient_that_matches_finite_differences(batch: Batch) -> None:
    """f(x + h·d) − f(x − h·d) ≈ 2h · ∇f·d. The gradient's own direction tests its size, and random ones its gaps."""
    gradient = batch.gradient()
    if not gradient.isfinite().all() or not gradient.any():
        raise AssertionError("The gradient is zero or not finite.")
    rounding = _rounding_error(batch)
    along = gradient * batch.inputs.std() / gradient.square().mean().sqrt()
    is_coarse = rounding > COARSE * abs(batch.value(batch.inputs))
    for direction in [along] if is_coarse else [along, batch.noise(1), batch.noise(2)]:
        slope = float((gradient * direction).sum())
        step = MARGIN * rounding / max(2 * abs(slope), MARGIN * rounding / LARGEST_STEP)
        found = batch.value(batch.inputs + step * direction) - batch.value(batch.inputs - step * direction)
        expected = 2 * step * slope
        is_close = abs(found - expected) <= TOLERANCE * abs(expected) + 3 * rounding
        if not (is_close or (is_coarse and found > 2 * rounding)):  # it must at least lead uphill
            raise AssertionError(f"A step changed the loss by {found:.3g}, where the gradient says {expected:.3g}.")


def _rounding_error(batch: Batch) -> float:
    """From second differences. It is large for a loss that computes in half precision."""
    centre = batch.value(batch.inputs)
    steps = [TINY_STEP * batch.noise(seed) for seed in (3, 4, 5)]
    bends = [batch.value(batch.inputs + step) + batch.value(batch.inputs - step) - 2 * centre for step in steps]
    return max(*map(abs, bends), 1e-5 * abs(centre), 1e-9)


CHECKS: list[Callable[[Batch], None]] = [
    _has_a_loss_that_repeats_itself,
    _has_a_loss_that_ignores_padding,
    _has_a_gradient_that_matches_finite_differences,
]
