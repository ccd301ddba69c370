"""Where, and in what precision, a network trains. Only fitting imports this."""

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
    if device.type != "cpu" or not hasattr(torch.cpu, "get_capabilities"):
        return False
    capabilities = torch.cpu.get_capabilities()
    return bool(capabilities.get("amx_bf16") or capabilities.get("avx512_bf16"))
