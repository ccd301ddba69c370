"""Gives a student a lesson. It can be stopped at any moment, and goes on from its last checkpoint."""

import itertools
import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path

import torch
from torch import Tensor

from splice_lhotse_methods.networks.training.schedule import rate_at
from splice_lhotse_methods.networks.training.trainer import Trainer

from .bank import RATE
from .dice import Dice
from .objective import School
from .pack import save
from .student import Student

#: Only at a checkpoint does the host wait for the device.
CHECKPOINT_SECONDS = 30
#: Each core of a CPU works on this many examples at a time.
PART = 8


@dataclass(frozen=True)
class Lesson:
    """One stretch of training, over which the learning rate rises, holds, and falls to zero."""

    #: Its share of the whole training.
    share: float
    learning_rate: float
    batch: int
    #: The share of each batch that each teacher hears.
    teachers: Mapping[str, float] = field(default_factory=dict)
    seed: int = 0


@dataclass
class Progress:
    updates: int = 0
    #: Core-seconds on a CPU, so that other work on the machine does not count. Otherwise by the clock.
    seconds: float = 0.0
    #: Of mixtures.
    hours: float = 0.0


@dataclass(frozen=True)
class Budget:
    """Training ends after the updates if they are given, and otherwise after the minutes."""

    minutes: float | None = None
    updates: int | None = None

    def __str__(self) -> str:
        return f"{self.updates}-updates" if self.updates else f"{self.minutes:g}-minutes"

    def spent(self, progress: Progress, share: float) -> float:
        """How much is gone of that share of it, by the middle of the next update."""
        if self.updates:
            return (progress.updates + 0.5) / max(1, round(share * self.updates))
        assert self.minutes
        return progress.seconds * (1 + 0.5 / max(1, progress.updates)) / (share * 60 * self.minutes)


def train(student: Student, lesson: Lesson, budget: Budget, school: School, path: Path) -> Progress:
    """Train in place, and leave the weights at the path. If they are there already, just load them."""
    if not path.exists():
        checkpoint = path.with_suffix(".checkpoint")
        progress = _run(student, lesson, budget, school, checkpoint)
        save({"weights": student.state_dict(), "progress": asdict(progress)}, path)
        checkpoint.unlink()
    stored = torch.load(path, school.device, weights_only=True)
    student.load_state_dict(stored["weights"])
    return Progress(**stored["progress"])


def trainer_for(student: Student, lesson: Lesson, school: School) -> Trainer:
    """A part is just its numbers and its size. The thread that learns from it makes its examples."""

    def loss(part: tuple[int, int, int]) -> Tensor:
        update, first, count = part
        return school.loss(student, count, lesson.teachers, Dice([lesson.seed, update, first], school.device))

    return Trainer(student, loss, school.dtype)


def batches(lesson: Lesson, start: int, device: torch.device) -> Iterator[list[tuple[int, int, int]]]:
    """From that update on. Only a CPU gains from cutting a batch up."""
    size = PART if device.type == "cpu" else lesson.batch
    for update in itertools.count(start):
        yield [(update, first, min(size, lesson.batch - first)) for first in range(0, lesson.batch, size)]


def _run(student: Student, lesson: Lesson, budget: Budget, school: School, checkpoint: Path) -> Progress:
    trainer, progress = trainer_for(student, lesson, school), Progress()
    clock = time.process_time if school.device.type == "cpu" else time.monotonic
    if checkpoint.exists():
        stored = torch.load(checkpoint, "cpu", weights_only=True)  # where Adam wants its counts of steps
        student.load_state_dict(stored["weights"])
        trainer.restore(stored["trainer"])
        progress = Progress(**stored["progress"])

    def rates_until_checkpoint() -> Iterator[float]:
        start, earlier = clock(), progress.seconds
        while (spent := budget.spent(progress, lesson.share)) < 1:
            yield lesson.learning_rate * rate_at(spent)
            progress.updates += 1
            if progress.updates == 1:  # it compiles kernels, which whoever is trained next finds ready
                start = clock()
            progress.hours += lesson.batch * school.mixer.length / RATE / 3600
            progress.seconds = earlier + clock() - start
            if progress.seconds - earlier >= CHECKPOINT_SECONDS:
                return

    while budget.spent(progress, lesson.share) < 1:
        loss = trainer.run(batches(lesson, progress.updates, school.device), rates_until_checkpoint())
        save({"weights": student.state_dict(), "trainer": trainer.state(), "progress": asdict(progress)}, checkpoint)
        done = f"{progress.updates} updates, {progress.seconds / 60:.1f} minutes, {progress.hours:.1f} hours heard"
        print(f"{checkpoint.stem}: {done}, loss {loss:.5f}", flush=True)
    return progress
