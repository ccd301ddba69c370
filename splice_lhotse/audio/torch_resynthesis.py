"""`GainFilter` in torch, so that gradients pass from samples back to the gains, and so that it can be exported."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..core.torch_form import Memory, PreciseModule, full_precision
from ..features.filterbank import Filterbank
from .resynthesis import LIMITS, OFFSET_HOPS, OVERLAP, offset_of, windows_for


class Resynthesis(PreciseModule):
    """x̂ = x + ISTFT((g − 1) · STFT(x − m)), as `GainFilter` has it, on a batch.

    The transforms are products with matrices, which every device and every ONNX runtime can do.
    """

    analysis: Tensor
    synthesis: Tensor
    spread: Tensor

    def __init__(self, filterbank: Filterbank, rate: int) -> None:
        super().__init__()
        self.windows = windows = windows_for(filterbank, rate)
        spectra = np.fft.rfft(np.diag(windows.shape.astype(float)), windows.fft_size)
        units = np.eye(spectra.shape[1])
        waves = np.fft.irfft(np.vstack([units, 1j * units]), windows.fft_size)
        matrices = {
            "analysis": np.hstack([spectra.real, spectra.imag]),  # (size, 2F)
            "synthesis": waves[:, : windows.size] * windows.shape,  # (2F, size)
            "spread": np.tile(windows.spread, 2),  # (bands, 2F)
        }
        for name, matrix in matrices.items():
            self.register_buffer(name, torch.tensor(matrix, dtype=torch.float32), persistent=False)

    def forward(self, samples: Tensor, log_gains: Tensor, lengths: Tensor | None = None) -> Tensor:
        """(B, N) samples and (B, T, bands) natural logs of the gains in power -> (B, N).

        With (B,) `lengths` in samples, what lies beyond them has no effect and stays as it is.
        """
        hop, lead, length = self.windows.hop, self.windows.lead, samples.shape[1]
        given, samples = samples, samples.to(self.analysis.dtype)
        real = torch.ones_like(samples)
        if lengths is not None:
            real = real * (torch.arange(length, device=samples.device) < lengths.to(samples.device)[:, None])
        count = (lead + length + hop - 1) // hop
        padded, is_real = (
            functional.pad(tensor, (lead, OVERLAP * hop))[:, : (count + OVERLAP - 1) * hop]
            for tensor in (samples * real, real)
        )
        frames = self.windows.nearest_frames(torch.arange(count).double()).long()
        frames = frames.clamp(min=0).clamp(max=log_gains.shape[1] - 1).to(samples.device)
        change = self.change(self.without_offset(padded, is_real, Memory()), log_gains.index_select(1, frames))
        first = lead - (OVERLAP - 1) * hop
        return given + (change[:, first : first + length] * real).to(given.dtype)

    def without_offset(self, samples: Tensor, real: Tensor, memory: Memory) -> Tensor:
        """(B, H · hop) samples, and 1 for each that is real -> (B, H, hop), each hop less its DC offset."""
        hops, real = (tensor.reshape(tensor.shape[0], -1, self.windows.hop) for tensor in (samples, real))
        sums = memory.extended(torch.stack([hops.sum(2), hops.square().sum(2), real.sum(2)], 2), OFFSET_HOPS - 1)
        # A running total would lose its precision in a long recording.
        totals = OFFSET_HOPS * functional.avg_pool1d(sums.transpose(1, 2), OFFSET_HOPS, 1)
        return (hops - offset_of(totals[:, 0], totals[:, 1], totals[:, 2], self.windows.hop)[..., None]) * real

    def change(self, hops: Tensor, log_gains: Tensor) -> Tensor:
        """(B, W + 2, hop) samples and (B, W, bands) gains -> (B, (W − 2) · hop), where three windows overlap."""
        hop = self.windows.hop
        with full_precision(hops):
            stretches = torch.cat([_shifted(hops, part) for part in range(OVERLAP)], 2)
            gains = ((log_gains.to(self.spread.dtype).clamp(*LIMITS) / 2).exp() - 1) @ self.spread
            pieces = (stretches @ self.analysis * gains) @ self.synthesis
        parts = [_shifted(pieces[..., part * hop : (part + 1) * hop], OVERLAP - 1 - part) for part in range(OVERLAP)]
        return sum(parts[1:], parts[0]).flatten(1)


def _shifted(rows: Tensor, first: int) -> Tensor:
    """(B, T, ...) -> (B, T − 2, ...), from that row on."""
    return rows[:, first : first + 1 - OVERLAP or None]
