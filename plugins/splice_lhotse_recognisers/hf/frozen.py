"""Copies of a model that leave the user's own as it is."""

import copy
from typing import Any

import torch


def frozen_copy(model: Any, dtype: torch.dtype | None = None) -> Any:
    """A copy in eval mode whose weights take no gradient. Unless their type changes, it shares their memory."""
    weights = {id(weight): torch.nn.Parameter(weight.detach().to(dtype), False) for weight in model.parameters()}
    return copy.deepcopy(model, weights).to(dtype).eval()


def fastest_dtype(device: torch.device) -> torch.dtype:
    """bfloat16 where the device computes in it. Emulated, it is slower than float32."""
    if device.type == "cuda":
        is_native = torch.cuda.get_device_capability(device)[0] >= 8
    else:
        is_native = device.type == "cpu" and getattr(torch.cpu, "get_capabilities", dict)().get("avx512_bf16", False)
    return torch.bfloat16 if is_native else torch.float32
