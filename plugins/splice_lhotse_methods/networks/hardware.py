"""Where a network runs, and what that hardware is fast at. It imports torch, so stages import it late."""

import torch

from splice_lhotse import PipelineError


def open_device(name: str, stage: str) -> torch.device:
    try:
        return torch.zeros(1, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise PipelineError(f"{stage}: torch cannot use the device '{name}'. Write device=cpu.") from error


def has_bfloat16(device: torch.device) -> bool:
    """Whether the device computes in it natively. Emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= 8
    if device.type != "cpu":
        return False
    capabilities = torch.cpu.get_capabilities() if hasattr(torch.cpu, "get_capabilities") else {}  # an older torch
    return bool(capabilities.get("amx_bf16") or capabilities.get("avx512_bf16"))
