"""Trains the `gain` network towards clean speech."""

import functools
import math
import time
from typing import TYPE_CHECKING

import numpy as np
import torch

from splice_lhotse import PipelineError
from splice_lhotse.plugin import Corpus, Layout, log, progress

from ...common.loudness import loudness_weights
from ..hardware import has_bfloat16
from ..losses.cepstral import CepstralLoss
from ..losses.spectral import SpectralLoss
from ..losses.teacher import Teacher, TeacherLoss
from ..noise_bank import long_pieces, pauses, under_speech
from ..remix import Remixer
from ..training.batch import paired_parts
from ..training.objective import Loss, Objective
from ..training.pairs import FRAMES, Examples, open_excerpts
from ..training.schedule import learning_rates
from ..training.trainer import Trainer
from .channel import level_matched
from .network import GainNetwork

if TYPE_CHECKING:
    from .stage import Gain

BATCH = 16
#: The updates that two hours of speech or more get. Less speech gets fewer, by its square root.
UPDATES, AMPLE_FRAMES = 4500, 720_000
#: If the recorded pairs would be met more often than this, more of the examples get fresh noise.
MOST_EPOCHS = 10
#: The cepstral loss learns its classes of speech from this many excerpts.
CLASS_EXCERPTS = 250
#: A corpus beyond this is sampled. Training would meet little of the rest.
MOST_FRAMES = 7_200_000


def train(
    gain: "Gain", network: GainNetwork, corpus: Corpus, known: Layout | None, peak_rate: float, device: torch.device
) -> None:
    """`known` is the features' layout, if they have one."""
    dtype = torch.bfloat16 if gain.precision == "auto" and has_bfloat16(device) else torch.float32
    remixer = _remixer(gain, corpus, known)
    speech = _at_most(corpus if gain.pairs else corpus.clean_side(), MOST_FRAMES)
    updates = gain.updates or _updates(speech.frames, network.estimator.bands)
    recorded = MOST_EPOCHS * speech.frames / (updates * BATCH * FRAMES) if gain.pairs else 0
    speech = _matched(speech, known, gain.raises) if known and gain.pairs else speech
    with open_excerpts(speech, network.layout) as excerpts:
        fresh = max(gain.remix, 1 - recorded)
        examples = Examples(excerpts, network.layout, remixer, fresh, np.random.default_rng(corpus.seed))
        objective = Objective(network, _losses(gain, network, examples, corpus.teacher, device, dtype), dtype)
        batches = (paired_parts(*sides, device) for sides in examples.batches(BATCH))
        seconds = min(math.inf if gain.updates else 60 * gain.minutes, corpus.deadline - time.monotonic())
        rates = learning_rates(peak_rate, updates, max(seconds, 0))
        Trainer(network, objective, dtype).run(
            batches, progress(rates, "Training the gain network", "updates", updates)
        )


def _losses(
    gain: "Gain",
    network: GainNetwork,
    examples: Examples,
    module: torch.nn.Module | None,
    device: torch.device,
    dtype: torch.dtype,
) -> list[Loss]:
    losses: list[Loss]
    spectral = None
    if gain.loss == "cepstral":
        _, clean = next(examples.batches(min(CLASS_EXCERPTS, math.ceil(examples.excerpts.edges[-1] / FRAMES))))
        losses = [CepstralLoss(torch.from_numpy(clean), examples.rng).to(device)]
    else:
        losses = [spectral := SpectralLoss(network.bands, gain.dry, gain.raises)]
    if module is not None:
        teacher = Teacher(module, device, dtype)
        teacher.check(torch.from_numpy(next(examples.batches(2))[1]).to(device))
        losses.append(TeacherLoss(teacher, spectral))
    return losses


def _remixer(gain: "Gain", corpus: Corpus, layout: Layout | None) -> Remixer | None:
    if gain.pairs:
        noises = under_speech(_matched(long_pieces(corpus), layout), layout) if layout and gain.remix else []
        if layout and noises:
            return Remixer.build(corpus, layout, noises)
        log.info("The gain network trains on the recorded pairs alone.")
        return None
    if layout is None:
        raise PipelineError(
            "gain(pairs=false) needs raw log-mel energies or MFCCs. Put no normaliser before it, "
            "and name the features' front end with --frontend."
        )
    return Remixer.build(corpus, layout, pauses(corpus, layout, loudness_weights(corpus)))


def _matched(pairs: Corpus, layout: Layout, keeps_colour: bool = False) -> Corpus:
    """This is slow, and is done anew on every pass. So it comes last, after any sampling."""
    return pairs.map(functools.partial(level_matched, layout, keeps_colour=keeps_colour))


def _at_most(corpus: Corpus, frames: int) -> Corpus:
    return corpus if corpus.frames <= frames else corpus.subset(math.ceil(corpus.sum(len) * frames / corpus.frames))


def _updates(frames: int, bands: int) -> int:
    cheapness = min(1.25, 80 / bands)  # the cost of a step follows the bands
    return max(50, round(UPDATES * cheapness * min(1, math.sqrt(frames / AMPLE_FRAMES))))
