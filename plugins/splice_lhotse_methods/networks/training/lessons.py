"""Trains a module through the recogniser's loss, on time, and keeps the weights that do best on held-out speech."""

import copy
import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import nn

from splice_lhotse import DataError
from splice_lhotse.nn import StageModule
from splice_lhotse.plugin import Array, Corpus, Need, log, progress, warn

from ..losses.recogniser import SparingLoss, TranscriptLoss
from ..seeding import seeded
from .batch import Part
from .held_out import HeldLoss, hold_out
from .objective import Objective
from .schedule import rate_at
from .trainer import Trainer
from .transcribed import LONGEST, Transcribed, open_transcribed

#: The parts of a batch. More would leave fewer updates, which are what a CPU is short of.
PARTS = 2
#: The held-out loss is measured this many times. Training stops when PATIENCE of them were worse than the lowest.
CHECKS, PATIENCE = 6, 3
#: A slow recogniser gets fewer checks, so that they take no more than this share of the time.
CHECKING_SHARE = 0.15
#: The weights after these first checks are also tried as one average.
EARLY_CHECKS = 2
#: A loss that aligns does so again after these checks, since the module has made the speech clearer.
REALIGN_AFTER = (1, 3)
#: With clean speech, each batch gets an excerpt of it. These are their frames, and how many are kept.
SPARED_FRAMES, SPARED_EXCERPTS = 400, 300
#: A corpus beyond this is sampled. Training would meet little of the rest.
MOST_FRAMES = 3_600_000

Weights = dict[str, torch.Tensor]


@dataclass(frozen=True)
class Lesson:
    """How long and how fast a module learns from the recogniser."""

    title: str
    learning_rate: float
    #: If this is 0, training ends after the passes or the seconds, whichever comes first.
    updates: int
    passes: float
    seconds: float
    #: The parts of the module that learn more slowly, with their shares of the rate.
    shares: Mapping[nn.Module, float] = field(default_factory=dict)
    #: Makes new (N, T, D) examples of known ones.
    vary: Callable[[Part, np.random.Generator], Part] | None = None


def learn(module: StageModule, corpus: Corpus, lesson: Lesson) -> None:
    """Train the module's unfrozen weights in place."""
    assert corpus.loss is not None
    deadline = min(time.monotonic() + (math.inf if lesson.updates else lesson.seconds), corpus.deadline)
    sample = corpus.subset(math.ceil(corpus.sum(len) * min(1, MOST_FRAMES / corpus.frames)))
    with open_transcribed(sample, corpus.loss) as speech, seeded(corpus.seed):
        _Course(module, speech, corpus, lesson).run(deadline)


class _Course:
    def __init__(self, module: StageModule, speech: Transcribed, corpus: Corpus, lesson: Lesson) -> None:
        self.module, self.speech, self.lesson = module.eval(), speech, lesson
        self.rng, self.dim = np.random.default_rng(corpus.seed), corpus.dim
        self.spared = _spared(corpus)
        deviations = torch.tensor(corpus.sample(20_000)[:, : corpus.dim].std(axis=0) + 1e-3)
        objective = Objective(module, [TranscriptLoss(speech.loss), SparingLoss(deviations)])
        self.trainer = Trainer(module, objective, shares=lesson.shares)
        speech.find_targets(self._heard)
        _check_usable(speech)
        self.rest, self.held = hold_out(speech.examples, self.rng)
        self.learnt = {name: weight.detach() for name, weight in module.named_parameters() if weight.requires_grad}
        self.updates = 0

    def run(self, deadline: float) -> None:
        start = time.monotonic()
        first = lowest = self._held_loss()
        checks = checks_within(deadline - start, time.monotonic() - start)
        best = untrained = copy.deepcopy(self.module.state_dict())

        def is_worse(loss: HeldLoss) -> bool:
            """Once training has helped, more of it gets the benefit of the doubt, since little speech is held out."""
            return loss.mean >= lowest.mean and (best is untrained or loss.is_clearly_above(lowest))

        means: list[Weights] = []
        batches, failures = self._batches(), 0
        shares = self._shares_done(deadline)
        for check, stretch in itertools.groupby(shares, lambda done: 1 + int(done * checks)):
            means.append(mean := self._train(batches, stretch))
            if self.speech.loss.aligns and check in REALIGN_AFTER:
                self.speech.find_targets(self._heard)
                lowest = self._held_loss_of(best)  # losses against other targets do not compare
            loss = self._held_loss_of(mean)
            log.info("%s: the held-out loss is %.3f after %d updates.", self.lesson.title, loss.mean, self.updates)
            failures += is_worse(loss)
            if loss.mean < lowest.mean:
                best, lowest, failures = mean, loss, 0
            if failures == PATIENCE:
                break
        if len(late := means[EARLY_CHECKS:]) > 1:  # each has learnt other accidents, which cancel
            mean = {name: torch.stack([each[name] for each in late]).mean(0) for name in self.learnt}
            if not is_worse(loss := self._held_loss_of(best | mean)):
                best, lowest = best | mean, loss
        self.module.load_state_dict(best)
        log.info("%s: the held-out loss went from %.3f to %.3f.", self.lesson.title, first.mean, lowest.mean)

    def _train(self, batches: Iterator[list[Part]], shares: Iterator[float]) -> Weights:
        """A stretch of updates. It returns the mean of their weights, which is free of the noise in the last few."""
        mean = copy.deepcopy(self.module.state_dict())

        def rates() -> Iterator[float]:
            for count, done in enumerate(shares, 1):
                yield self.lesson.learning_rate * rate_at(done)
                for name, weight in self.learnt.items():
                    mean[name].lerp_(weight, 1 / count)

        self.module.train()
        self.trainer.run(batches, rates())
        self.module.eval()
        return mean

    def _shares_done(self, deadline: float) -> Iterator[float]:
        """Before each update, the share of the training that is done: of its updates, or if more, of its time."""
        lesson, start = self.lesson, time.monotonic()
        each_pass = sum(1 for _ in self.speech.parts(self.rest, self.rng)) / PARTS
        total = lesson.updates or math.ceil(lesson.passes * each_pass)
        seconds = max(deadline - start, 1e-3)
        for update in progress(range(total), lesson.title, "updates", lesson.updates or None):
            done = max((update + 0.5) / total, (time.monotonic() - start) / seconds if update else 0)
            if done >= 1:
                return
            yield done
            self.updates += 1

    def _batches(self) -> Iterator[list[Part]]:
        parts = itertools.chain.from_iterable(self.speech.parts(self.rest, self.rng) for _ in itertools.count())
        while True:
            batch = list(itertools.islice(parts, PARTS))
            if self.lesson.vary:
                batch = [self.lesson.vary(part, self.rng) for part in batch]
            if self.spared:
                batch.append(self.spared[self.rng.integers(len(self.spared))])
            yield batch

    def _held_loss(self) -> HeldLoss:
        parts = list(self.speech.parts(self.held, np.random.default_rng(0)))
        frames = [int(part.lengths.sum()) for part in parts if part.lengths is not None]
        return HeldLoss(np.array(self.trainer.losses(parts)), np.array(frames))

    def _held_loss_of(self, weights: Weights) -> HeldLoss:
        present = copy.deepcopy(self.module.state_dict())
        self.module.load_state_dict(weights)
        loss = self._held_loss()
        self.module.load_state_dict(present)
        return loss

    def _heard(self, features: Array) -> Array:
        if not self.speech.loss.aligns:
            return features[:, : self.dim]
        with torch.no_grad():
            return self.module(torch.tensor(features, device=self.trainer.device)[None])[0].cpu().numpy()


def checks_within(seconds: float, each: float) -> int:
    return max(1, int(min(CHECKS, CHECKING_SHARE * seconds / max(each, 1e-3))))


def _spared(corpus: Corpus) -> list[Part]:
    """Clean speech as its own target, if there is any."""
    if Need.CLEAN not in corpus.available:
        return []
    pieces = corpus.clean_side().pieces(SPARED_FRAMES).subset(SPARED_EXCERPTS)
    excerpts = (torch.tensor(piece.features)[None] for piece in pieces)
    return [Part(excerpt, excerpt, torch.tensor([excerpt.shape[1]])) for excerpt in excerpts]


def _check_usable(speech: Transcribed) -> None:
    usable = sum(example.target is not None for example in speech.examples)
    too_long = f"{speech.too_long} utterances are longer than {LONGEST // 100} seconds, so cut them into segments."
    if usable < 2:
        cause = too_long if speech.too_long else "Check that the transcripts are in its language and its lexicon."
        raise DataError(f"The recogniser can learn from only {usable} of the utterances. {cause}")
    if speech.too_long:
        warn(f"Some speech is not learnt from: {too_long}")
    if usable < len(speech.examples):
        log.info(
            "The recogniser has no use for %d of %d transcripts.", len(speech.examples) - usable, len(speech.examples)
        )
