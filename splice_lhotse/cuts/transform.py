"""Compensation as an entry of a dataset's `input_transforms`."""

from typing import Any

import numpy as np
import torch
from lhotse.utils import LOG_EPSILON

from ..core.files import PathLike
from ..core.model import Model, as_model
from ..errors import DataError


class Compensate:
    """Applies a model to each cut of a padded B×T×F batch. List it before transforms that change padding.

    Lhotse passes no cut lengths, so padding is known by its value. Each unpadded run of frames is one
    utterance, whatever supervisions it has; that is a whole cut, or one part of a concatenation.
    """

    def __init__(self, model: Model | PathLike, *, padding_value: float = LOG_EPSILON) -> None:
        self.model = as_model(model)
        self.padding_value = padding_value

    def __call__(self, features: torch.Tensor, supervision_segments: Any = None, **unused: Any) -> torch.Tensor:
        if features.ndim != 3:
            raise DataError(f"Compensate takes a B×T×F batch of features, not shape {tuple(features.shape)}.")
        result = features.clone()
        padding = torch.tensor(self.padding_value, dtype=features.dtype).item()  # as rounded in this dtype
        for index, frames in enumerate(features.detach().float().cpu().numpy()):
            real = (np.abs(frames - padding) > 1e-3).any(axis=1) | np.isnan(frames).any(axis=1)
            edges = np.flatnonzero(np.diff(real, prepend=False, append=False))
            for start, end in edges.reshape(-1, 2).tolist():
                result[index, start:end] = torch.from_numpy(self.model.apply(frames[start:end]))
        return result
