"""Kaldi's filterbank and MFCC features in torch, as products with matrices, for exported graphs."""

import numpy as np
import torch
from torch import Tensor, nn

from ..errors import ModelError
from .frontend import Frontend
from .kaldi_extraction import EPSILON, Extractor
from .kaldi_frontend import KaldiFrontend
from .lhotse_fbank import kaldi_twin


class TorchExtractor(nn.Module):
    """An extractor's arithmetic, without dither. `scale` is what it multiplies samples in ±1 by."""

    analysis: Tensor
    counted: Tensor
    filters: Tensor
    assembly: Tensor

    def __init__(self, extractor: Extractor, scale: float) -> None:
        super().__init__()
        self.options = options = extractor.options
        self.length, self.shift = length, shift = extractor.length, extractor.shift
        #: Frame t starts at sample t · shift + `first`, and exists if there are t · shift + `needed` samples.
        self.first, self.needed = (
            (0, length) if options["snip-edges"] else (shift // 2 - length // 2, shift - shift // 2)
        )
        # Every step up to the spectrum is linear, so its matrix is what it makes of the identity.
        centred = scale * (np.eye(length) - (1 / length if options["remove-dc-offset"] else 0))
        earlier = np.hstack([centred[:, :1], centred[:, :-1]])
        shaped = (centred - options["preemphasis-coefficient"] * earlier) * extractor.window
        used = extractor.filters.any(axis=1)
        spectra = np.fft.rfft(shaped, extractor.fft_size)[:, used]
        units = np.eye(extractor.filters.shape[1] + 1, dtype=np.float32)
        matrices = {
            "analysis": np.hstack([spectra.real, spectra.imag]),  # (length, 2F)
            "counted": centred if options["raw-energy"] else shaped,  # (length, length), for the frame's energy
            "filters": extractor.filters[used],  # (F, bands)
            "assembly": extractor.assembled(units[:, :-1], units[:, -1]),  # (bands + 1, D)
        }
        for name, matrix in matrices.items():
            self.register_buffer(name, torch.tensor(matrix, dtype=torch.float32), persistent=False)

    @classmethod
    def of(cls, frontend: Frontend) -> "TorchExtractor":
        if isinstance(frontend, KaldiFrontend):
            return cls(frontend.extractor, 32768)
        description = frontend.describe()
        if description["library"] == "lhotse" and (twin := kaldi_twin(description["options"])):
            return cls(twin, 1)
        raise ModelError(
            f"A graph of audio cannot make these '{frontend.feature_type}' features. It can make Kaldi's, and those of "
            "Lhotse's Fbank and Mfcc with their usual options. Fit on such features, or export without --audio."
        )

    def forward(self, samples: Tensor, places: Tensor, start: Tensor, stop: Tensor) -> Tensor:
        """(B, N) samples -> (B, T, D), for frames that start at the first T of (T + overlap − 1,) evenly spaced places.

        The recording lies between (B, 1) `start` and `stop`, and is mirrored beyond them.
        """
        indices = (places[:, None] + torch.arange(self.shift)).flatten()
        indices = torch.where(indices < start, 2 * start - 1 - indices, indices)
        indices = torch.where(indices < stop, indices, 2 * stop - 1 - indices)
        hops = samples.gather(1, indices.clamp(min=0).clamp(max=samples.shape[1] - 1))
        hops = hops.reshape(samples.shape[0], -1, self.shift)
        parts = [hops[:, part : part + 1 - self.overlap or None] for part in range(self.overlap)]
        return self._features(torch.cat(parts, 2)[..., : self.length])

    @property
    def overlap(self) -> int:
        """How many hops a frame touches."""
        return -(-self.length // self.shift)

    def _features(self, frames: Tensor) -> Tensor:
        """(B, T, length) -> (B, T, D)."""
        squares, bins = (frames @ self.analysis).square(), len(self.filters)
        power = squares[..., :bins] + squares[..., bins:]
        bands = (power if self.options.get("use-power", True) else power.sqrt()) @ self.filters
        if self.options.get("use-log-fbank", True):
            bands = bands.clamp(min=float(EPSILON)).log()
        features = bands @ self.assembly[:-1]
        if not self.options["use-energy"]:
            return features
        energy = (frames @ self.counted).square().sum(2, keepdim=True)
        return features + energy.clamp(min=max(float(EPSILON), self.options["energy-floor"])).log() * self.assembly[-1]
