"""Trains a student on fresh mixtures. It stops and resumes at any checkpoint, with the same result."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from splice_lhotse_methods.networks.losses.spectral import spectral_loss
from splice_lhotse_methods.networks.losses.teacher import WEIGHT
from splice_lhotse_methods.networks.training.batch import PART
from splice_lhotse_methods.networks.training.trainer import Trainer

from .batches import draw_batch
from .mixtures import Mixer
from .sounds import Sounds
from .student import Student
from .teachers import DTYPE, Name, Sides, Teachers

CHECKPOINT_EVERY = 100
WARM_UP = 30


@dataclass(frozen=True)
class Lesson:
    """One stretch of training, over which the learning rate rises, holds, and falls to zero."""

    updates: int
    learning_rate: float
    batch: int = 16
    #: The share of the input that the losses expect `blend` to leave in.
    dry: float = 0.3
    #: Who hears each of a batch's first parts. A part has four examples.
    teachers: tuple[Name, ...] = ()
    #: The share of the updates over which the rate falls.
    cool_down: float = 0.7
    seed: int = 0

    def rate(self, step: int) -> float:
        return self.learning_rate * min(
            (step + 1) / WARM_UP, (self.updates - step) / (self.cool_down * self.updates), 1
        )


def train(
    student: Student, lesson: Lesson, sounds: Sounds, teachers: Teachers, checkpoint: Path
) -> Iterator[tuple[int, float]]:
    """Train in place. After each checkpoint, yield the updates and the core-seconds that the lesson has had."""
    listeners, parts = dict(enumerate(lesson.teachers)), lesson.batch // PART

    def loss(part: tuple[int, tuple[Tensor, ...]]) -> Tensor:
        number, (heard, *fields) = part
        with torch.autocast("cpu", torch.bfloat16, enabled=torch.bfloat16 == DTYPE):
            alone, blended = student(heard, lesson.dry, flush=False)
        sides = Sides(*(field[:, : alone.shape[1]] for field in fields))
        total = spectral_loss(sides.noisy + alone, sides.clean, sides.noisy, lesson.dry)
        if name := listeners.get(number):
            weight = WEIGHT * parts / len(listeners)
            total = total + weight * teachers.distance(name, blended, student.filterbank, sides)
        return total

    def batches(first: int) -> Iterator[list[tuple[int, tuple[Tensor, ...]]]]:
        for_whisper = [listeners.get(number // PART) == "Whisper" for number in range(lesson.batch)]
        for step in itertools.count(first):
            mixer = Mixer(sounds, np.random.default_rng([lesson.seed, step]))
            fields = (
                torch.from_numpy(field).split(PART) for field in draw_batch(mixer, for_whisper, student.filterbank)
            )
            yield list(enumerate(zip(*fields, strict=True)))

    trainer, done, seconds = Trainer(student, loss, DTYPE), 0, 0.0
    if checkpoint.exists():
        stored = torch.load(checkpoint, weights_only=True)
        student.load_state_dict(stored["weights"])
        trainer.restore(stored["trainer"])
        done, seconds = stored["done"], stored["seconds"]
        yield done, seconds
    while done < lesson.updates:
        start = time.process_time()
        stop = min(done + CHECKPOINT_EVERY, lesson.updates)
        mean_loss = trainer.run(batches(done), map(lesson.rate, range(done, stop)))
        done, seconds = stop, seconds + time.process_time() - start
        stored = {"weights": student.state_dict(), "trainer": trainer.state(), "done": done, "seconds": seconds}
        checkpoint.parent.mkdir(parents=True, exist_ok=True)
        torch.save(stored, unfinished := checkpoint.with_suffix(".part"))
        unfinished.replace(checkpoint)
        spent = f"{done} of {lesson.updates} updates, {seconds / 60:.1f} core-minutes"
        print(f"{checkpoint.stem}: {spent}, loss {mean_loss:.5f}", flush=True)
        yield done, seconds
