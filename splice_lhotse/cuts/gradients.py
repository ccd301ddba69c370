"""Keeps a result that was computed outside torch from passing on a false gradient."""

from typing import Any

import torch

from ..errors import PipelineError


class _NoGradient(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, source: torch.Tensor, result: torch.Tensor) -> torch.Tensor:
        return result.clone()

    @staticmethod
    def backward(ctx: Any, *gradients: Any) -> Any:
        raise PipelineError("No gradient passes through this front end. Detach its input, or apply it earlier.")


def refusing_gradients(result: torch.Tensor, source: torch.Tensor) -> torch.Tensor:
    """The result, which raises an error if it is ever differentiated with respect to its source."""
    return _NoGradient.apply(source, result) if source.requires_grad else result
