"""Trains through a frozen network, such as a recogniser's encoder."""

import copy
import inspect
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from splice_lhotse import PipelineError
from splice_lhotse.plugin import Need

from ..training.batch import Part
from .spectral import SpectralLoss

#: Beside the spectral loss, which keeps what the teacher does not listen to in order.
WEIGHT = 0.15


class Teacher:
    """The distance between a module's outputs for enhanced and for clean features. No gradient reaches its weights."""

    def __init__(self, module: nn.Module, device: torch.device, dtype: torch.dtype) -> None:
        """It works on a copy, so the caller's module keeps its device, its mode and its flags."""
        self.module = _copy_of(module).to(device).float().eval()
        for weight in self.module.parameters():
            weight.detach_()
        for layer in self.module.modules():
            if isinstance(layer, nn.RNNBase):  # under cuDNN, it passes gradients back only in training mode
                layer.train().dropout = 0.0
        self.dtype, self.takes_lengths = dtype, _takes_lengths(module)

    def __call__(self, outputs: Tensor, clean: Tensor) -> Tensor:
        """(N, T, D) twice -> the distance between the module's outputs for them."""
        with torch.no_grad():
            wanted = self._embed(clean)
        return self.distance(self._embed(outputs), wanted)

    def distance(self, heard: Tensor, wanted: Tensor) -> Tensor:
        """mean |e(x̂) − e(x)| / mean |e(x)|."""
        return (heard - wanted).abs().mean() / wanted.abs().mean().clamp(min=1e-12)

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
            embedded = self._embed(probe)
            (gradient,) = torch.autograd.grad(embedded.square().mean(), probe)
        except Exception as error:
            if self.dtype != torch.float32:
                self.dtype = torch.float32
                return self.check(features)
            raise PipelineError(
                f"The teacher fails on features of shape {tuple(features.shape)} ({type(error).__name__}: {error}). "
                "It must take (batch, frames, dimensions), perhaps with lengths, and pass gradients back."
            ) from error
        if embedded.isfinite().all() and not self._keeps_examples_apart(features, embedded):
            raise PipelineError(
                "The teacher mixes the examples of a batch, so it seems to take (frames, batch, channels), as "
                "icefall's `model.encoder` does. Pass a module that starts from the features."
            )
        if not gradient.isfinite().all() or not gradient.any():
            raise PipelineError("The teacher's gradients are zero or not finite. Check that it suits these features.")

    @torch.no_grad()
    def _keeps_examples_apart(self, features: Tensor, embedded: Tensor) -> bool:
        """Changing the last example must leave a whole share of the output as it was, however that is laid out."""
        changed = self._embed(torch.cat([features[:-1], features[-1:].flip(1)]))
        unchanged = torch.isclose(changed, embedded, rtol=1e-3, atol=1e-4 * float(embedded.abs().mean()))
        return bool(unchanged.float().mean() > 0.9 * (1 - 1 / len(features)))


@dataclass(frozen=True)
class TeacherLoss:
    teacher: Teacher
    #: With this, the teacher hears the outputs as `blend` will leave them.
    spectral: SpectralLoss | None
    needs = Need.PAIRS

    def __call__(self, outputs: Tensor, part: Part) -> Tensor:
        # A teacher costs several times as much as our network, so on a CPU it hears every other part.
        if part.number % 2:
            return outputs.new_zeros(())
        heard = self.spectral.heard(outputs, part.noisy) if self.spectral else outputs
        return WEIGHT * (2 if outputs.is_cpu else 1) * self.teacher(heard, part.target)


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
