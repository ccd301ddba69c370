"""Compensation as an entry of a dataset's `input_transforms`."""

from typing import Any, Literal

import torch
from lhotse.utils import LOG_EPSILON

from ..core.model import Model, as_model
from ..errors import DataError, PipelineError
from ..files.paths import PathLike
from .gradients import refusing_gradients
from .padding import unpadded_spans


class Compensate:
    """Applies a model to each cut of a padded B×T×F batch. List it before transforms that change padding.

    Lhotse passes no cut lengths, so padding is known by its look, and stays as it is.

    Args:
        model: A model, or its file.
        padding_value: A value that marks padding, beside those that Lhotse uses.
        per: What counts as one utterance. With "cut", it is each stretch between paddings, whatever
            supervisions it has. With "supervision", it is each supervision, even where noise covers the padding.
    """

    def __init__(
        self, model: Model | PathLike, *, padding_value: float = LOG_EPSILON, per: Literal["cut", "supervision"] = "cut"
    ) -> None:
        if per not in ("cut", "supervision"):
            raise PipelineError(f"Compensate takes per='cut' or per='supervision', not {per!r}.")
        self.model = as_model(model)
        self.padding_value = padding_value
        self.per = per

    def __call__(self, features: torch.Tensor, supervision_segments: Any = None, **unused: Any) -> torch.Tensor:
        if features.ndim != 3:
            raise DataError(f"Compensate takes a B×T×F batch of features, not shape {tuple(features.shape)}.")
        result = features.detach().clone()
        padding = torch.tensor(self.padding_value, dtype=features.dtype).item()  # as rounded in this dtype
        rows = [] if supervision_segments is None else torch.as_tensor(supervision_segments).tolist()
        for index, frames in enumerate(features.detach().float().cpu().numpy()):
            supervised = [slice(max(0, start), max(0, start + count)) for row, start, count in rows if row == index]
            spans = unpadded_spans(frames, padding, supervised)
            if self.per == "supervision":  # what lies around the supervisions keeps the numbers of its whole stretch
                spans += [shared for one in supervised for other in spans if (shared := _overlap(one, other))]
            for span in spans:
                result[index, span] = torch.from_numpy(self.model.apply(frames[span]))
        return refusing_gradients(result, features)


def _overlap(one: slice, other: slice) -> slice | None:
    """None if they share no frame, or if the overlap is all of the second."""
    shared = slice(max(one.start, other.start), min(one.stop, other.stop))
    return shared if shared.start < shared.stop and shared != other else None
