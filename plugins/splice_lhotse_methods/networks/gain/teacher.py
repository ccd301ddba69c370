"""Trains through a frozen network, such as a recogniser's encoder."""

import copy
import inspect
from typing import Any

import torch
from torch import Tensor, nn

from splice_lhotse import PipelineError

#: Beside the spectral loss, which keeps what the teacher does not listen to in order.
WEIGHT = 0.15


class Teacher:
    """The distance between a module's outputs for enhanced and for clean features. No gradient reaches its weights."""

    def __init__(self, module: nn.Module, device: torch.device, dtype: torch.dtype) -> None:
        """It works on a copy, so the caller's module keeps its device, its mode and its flags."""
        self.module = _copy_of(module).to(device).float().eval()
        for weight in self.module.parameters():
            weight.detach_()
        self.dtype, self.takes_lengths = dtype, _takes_lengths(module)

    def __call__(self, outputs: Tensor, clean: Tensor) -> Tensor:
        """(N, T, D) twice -> mean |e(x̂) − e(x)| / mean |e(x)|."""
        with torch.no_grad():
            wanted = self._embed(clean)
        return (self._embed(outputs) - wanted).abs().mean() / wanted.abs().mean().clamp(min=1e-12)

    def _embed(self, features: Tensor) -> Tensor:
        arguments = [features]
        if self.takes_lengths:
            count, frames, _ = features.shape
            arguments.append(torch.full((count,), frames, device=features.device))
        with torch.autocast(features.device.type, torch.bfloat16, enabled=self.dtype == torch.bfloat16):
            result: Any = self.module(*arguments)
        return (result if isinstance(result, Tensor) else result[0]).float()

    def check(self, features: Tensor) -> None:
        """Fail now, and in words, if it cannot teach on these (N, T, D) features."""
        probe = features.clone().requires_grad_()
        try:
            (gradient,) = torch.autograd.grad(self._embed(probe).square().mean(), probe)
        except Exception as error:
            if self.dtype != torch.float32:
                self.dtype = torch.float32
                return self.check(features)
            raise PipelineError(
                f"The teacher fails on features of shape {tuple(features.shape)} ({type(error).__name__}: {error}). "
                "It must take (batch, frames, dimensions), perhaps with lengths, and pass gradients back."
            ) from error
        if not gradient.isfinite().all() or not gradient.any():
            raise PipelineError("The teacher's gradients are zero or not finite. Check that it suits these features.")


def _copy_of(module: nn.Module) -> nn.Module:
    """Torch copies no tensor that was computed from weights, and `weight_norm` keeps such a one in its layer."""
    held = (value for part in module.modules() for value in vars(part).values())
    computed = {id(value): value.detach().clone() for value in held if isinstance(value, Tensor) and not value.is_leaf}
    try:
        return copy.deepcopy(module, computed)
    except (RuntimeError, TypeError) as error:
        raise PipelineError(f"The teacher cannot be copied ({error}). Pass only its layers.") from error


def _takes_lengths(module: nn.Module) -> bool:
    """As icefall's encoders do."""
    try:
        parameters = inspect.signature(module.forward).parameters.values()
    except ValueError:  # TorchScript, which has a schema instead
        return sum(not argument.has_default_value() for argument in module.forward.schema.arguments) > 2  # type: ignore[attr-defined]
    named = (
        parameter
        for parameter in parameters
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    )
    return sum(parameter.default is parameter.empty for parameter in named) > 1
