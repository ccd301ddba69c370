"""A linear layer that stays fast on AMD's processors, where torch's MKL leaves AVX-512 unused and oneDNN does not."""

import torch
from torch import Tensor, nn

from ..hardware import is_amd_with_avx512

USES_ONEDNN = is_amd_with_avx512() and torch.backends.mkldnn.is_available()
#: With fewer rows, converting the weights costs more than oneDNN saves.
LEAST_ROWS = 48


class Dense(nn.Linear):
    """`nn.Linear`, with the same weights and, up to rounding, the same output."""

    def forward(self, values: Tensor) -> Tensor:
        """(N, T, I) -> (N, T, O)."""
        if USES_ONEDNN and _is_plain_inference(values) and values.shape[1] >= LEAST_ROWS:
            return super().forward(values.to_mkldnn()).to_dense()
        return super().forward(values)


def _is_plain_inference(values: Tensor) -> bool:
    """Training, other devices and exported graphs all need ordinary tensors."""
    if torch.jit.is_tracing() or torch.compiler.is_compiling():
        return False
    return torch.is_inference_mode_enabled() and values.is_cpu and values.dtype == torch.float32
