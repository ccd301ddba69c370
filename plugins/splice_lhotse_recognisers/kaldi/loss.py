"""A GMM system's loss: how unlikely its Gaussians find each frame's aligned state."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from splice_lhotse import DataError
from splice_lhotse.kaldi import are_transition_ids
from splice_lhotse.numerics import DiagGMM
from splice_lhotse.plugin import Array, RecogniserLoss, Utterance

from .aligner import Aligner
from .gaussians import Gaussians
from .observations import Observations
from .trajectories import likeliest_features

#: The factor on the log-likelihoods. They overstate the evidence, since the dimensions are not independent.
#: If it is too low, a network earns its loss by widening the features, which mends no words.
SCALE = 0.45
TINY_VARIANCE = 1e-6


class Aligned(NamedTuple):
    pdf_ids: Array  # (T,)
    #: (2, D): the sums of z and of z² over the utterance, as it was when it was aligned.
    moments: Array


class GMMLoss(RecogniserLoss):
    """The cross-entropy of each frame's aligned pdf, which is MMI with every pdf as a rival at every frame.

    A batch holds only a part of its speaker. So it is given the mean and the variance that this part had after the
    whole speaker's normalisation. For a whole speaker, that is the normalisation itself.
    """

    whole_speakers = True
    aligns = True

    def __init__(
        self, pdfs: list[DiagGMM], pdf_of: Array, counts: Array, observe: Observations, aligner: Aligner
    ) -> None:
        """`pdf_of` is each transition-id's pdf, and `counts`, (P,), are the frames that each had in training."""
        self.pdfs, self.pdf_of, self.observe, self.aligner = pdfs, pdf_of, observe, aligner
        self.gaussians = Gaussians(pdfs)
        self.log_priors = torch.tensor(np.log1p(counts)).float()

    def targets(self, utterances: Sequence[Utterance]) -> list[Aligned | None]:
        """An utterance keeps the alignment that it brings. The others are aligned with their transcripts."""
        normalised = self.observe.normalised([utterance.features for utterance in utterances])
        paths = self._brought(utterances)
        if missing := [number for number, path in enumerate(paths) if path is None]:
            observations = [self.observe(normalised[number]) for number in missing]
            found = self.aligner.align(observations, [utterances[number].text or "" for number in missing])
            for number, path in zip(missing, found, strict=True):
                paths[number] = None if path is None else self.pdf_of[path]
        return [
            None if path is None else Aligned(path, np.stack([frames.sum(0), np.square(frames).sum(0)]))
            for path, frames in zip(paths, normalised, strict=True)
        ]

    def _brought(self, utterances: Sequence[Utterance]) -> list[Array | None]:
        paths = [utterance.alignment for utterance in utterances]
        if not (given := [path for path in paths if path is not None]):
            return paths
        convert = are_transition_ids(given)
        for utterance, path in zip(utterances, paths, strict=True):
            if path is not None and path.max() >= len(self.pdf_of if convert else self.pdfs):
                raise DataError(
                    f"The alignment of utterance {utterance.id} has the id {path.max()}, which {self.aligner.model} "
                    "lacks. Pass that model's own alignments, or only transcripts."
                )
        return [self.pdf_of[path] if convert and path is not None else path for path in paths]

    def __call__(self, inputs: Tensor, lengths: Tensor, targets: list[Aligned]) -> Tensor:
        counts = lengths.tolist()
        frames = torch.cat([features[:count] for features, count in zip(inputs, counts, strict=True)])
        normalised = self._normalised(frames, np.sum([target.moments for target in targets], axis=0) / len(frames))
        starts = itertools.accumulate(counts, initial=0)
        rows = np.concatenate(
            [start + self.observe.neighbours(count) for count, start in zip(counts, starts, strict=False)]
        )
        spliced = normalised.index_select(0, torch.tensor(rows.ravel(), device=frames.device)).reshape(len(frames), -1)
        observations = spliced @ frames.new_tensor(self.observe.matrix).T + frames.new_tensor(self.observe.bias)
        pdf_ids = torch.tensor(np.concatenate([target.pdf_ids for target in targets])).long()
        return self.gaussians.cross_entropy(observations, pdf_ids, self.log_priors, SCALE)

    def _normalised(self, frames: Tensor, moments: Array) -> Tensor:
        if not self.observe.norm_means:
            return frames
        mean, square = frames.new_tensor(moments)
        centred = frames - frames.mean(0)
        if self.observe.norm_vars:
            variance = (square - mean.square()).clamp(min=TINY_VARIANCE)
            centred = centred * (variance / centred.square().mean(0).clamp(min=TINY_VARIANCE)).sqrt()
        return centred + mean

    def likeliest(self, utterances: Sequence[Utterance]) -> list[Array | None]:
        speaker = [utterance.features for utterance in utterances]
        shift, scale = self.observe.statistics(speaker)
        return [
            target and shift + scale * likeliest_features(self.pdfs, self.observe, normalised, target.pdf_ids)
            for target, normalised in zip(self.targets(utterances), self.observe.normalised(speaker), strict=True)
        ]
