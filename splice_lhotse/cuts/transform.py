"""Compensation as an entry of a dataset's `input_transforms`."""

import functools
from collections.abc import Iterator
from typing import Literal

import torch
from lhotse.utils import LOG_EPSILON
from torch.nn.utils.rnn import pad_sequence

from ..core.pipeline import checked_output
from ..errors import DataError, PipelineError
from ..files.paths import PathLike
from ..models.model import Model, as_model, check_scale
from ..numerics import Array
from ..utterances.utterance import checked_features
from .gradients import refusing_gradients
from .padding import unpadded_spans

#: A row of the batch, and the frames of one utterance in it.
Place = tuple[int, slice]
#: The module works on about this many frames at a time, which bounds its memory.
GROUP_FRAMES = 16_000


class Compensate:
    """Applies a model to each cut of a padded B×T×F batch. List it before transforms that change padding.

    Lhotse passes no cut lengths, so padding is known by its look, and stays as it is. A model that has a
    torch form runs on the batch's device and passes gradients on. Any other runs on the CPU, and refuses them.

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

    @functools.cached_property
    def _module(self) -> torch.nn.Module | None:
        """Built on first use, since most data loaders never need it. None if the model has no torch form."""
        try:
            return self.model.to_torch()
        except PipelineError:
            return None

    def __call__(
        self, features: torch.Tensor, supervision_segments: torch.Tensor | None = None, **unused: object
    ) -> torch.Tensor:
        """(B, T, D) -> (B, T, D). A segment is a row of the batch, a first frame and a length."""
        if features.ndim != 3:
            raise DataError(f"Compensate takes a B×T×F batch of features, not shape {tuple(features.shape)}.")
        frames = features.detach().float().cpu().numpy()
        places = list(self._utterances(frames, features.dtype, supervision_segments))
        # On a CPU, `apply` takes less time and memory than the module: for a large SPLICE, over ten times less.
        if (features.is_cpu and not features.requires_grad) or self._module is None:
            result = features.detach().clone()
            for index, span in places:
                result[index, span] = torch.from_numpy(self.model.apply(frames[index, span]))
            return refusing_gradients(result, features)
        for index, span in places:
            check_scale(self.model, checked_features(frames[index, span], "The input", self.model.dim))
        result, module = features.clone(), self._module.to(features.device)
        for group in _groups(places):
            inputs = [features[index, span].float() for index, span in group]
            lengths = torch.tensor([len(row) for row in inputs])
            for (index, span), output, length in zip(
                group, module(pad_sequence(inputs, True), lengths), lengths, strict=True
            ):
                result[index, span] = output[:length].to(features.dtype)
                checked_output(output[:length].detach().cpu().numpy(), "a cut of the batch")
        return result

    def _utterances(
        self, frames: Array, dtype: torch.dtype, supervision_segments: torch.Tensor | None
    ) -> Iterator[Place]:
        """Where two places overlap, the later one's output is to stand."""
        padding = torch.tensor(self.padding_value, dtype=dtype).item()  # as rounded in this dtype
        rows = [] if supervision_segments is None else torch.as_tensor(supervision_segments).tolist()
        for index, cut in enumerate(frames):
            supervised = [slice(max(0, start), max(0, start + count)) for row, start, count in rows if row == index]
            spans = unpadded_spans(cut, padding, supervised)
            if self.per == "supervision":  # what lies around the supervisions keeps the numbers of its whole stretch
                spans += [shared for one in supervised for other in spans if (shared := _overlap(one, other))]
            yield from ((index, span) for span in spans)


def _groups(places: list[Place]) -> Iterator[list[Place]]:
    """Runs of places that, padded to one length, hold no more than GROUP_FRAMES, unless one alone does."""
    group, longest = list[Place](), 0
    for index, span in places:
        longest = max(longest, span.stop - span.start)
        if group and longest * (len(group) + 1) > GROUP_FRAMES:
            yield group
            group, longest = [], span.stop - span.start
        group.append((index, span))
    if group:
        yield group


def _overlap(one: slice, other: slice) -> slice | None:
    """None if they share no frame, or if the overlap is all of the second."""
    shared = slice(max(one.start, other.start), min(one.stop, other.stop))
    return shared if shared.start < shared.stop and shared != other else None
