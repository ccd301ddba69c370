"""Copies of a model that leave the user's own as it is."""

import copy
from typing import Any

import torch

from splice_lhotse_methods.networks.hardware import has_bfloat16


def frozen_copy(model: Any, dtype: torch.dtype | None = None) -> Any:
    """A copy in eval mode whose weights take no gradient. Unless their type changes, it shares their memory."""
    weights = {id(weight): torch.nn.Parameter(weight.detach().to(dtype), False) for weight in model.parameters()}
    return copy.deepcopy(model, weights).to(dtype).eval()


def fastest_dtype(device: torch.device) -> torch.dtype:
    return torch.bfloat16 if has_bfloat16(device) else torch.float32
