"""What an architecture costs, and how well it does after its trial."""

import time

import torch
from threadpoolctl import threadpool_limits

from .dice import Dice
from .features import DETAILS, OWN
from .objective import School
from .student import Student
from .training import Progress

HEADINGS = ("million weights", "updates", "seconds an update", "core-ms a second of audio", "spectral loss")
#: Every student is scored on the same mixtures, which come in parts of this size. No lesson has their seed.
PART, SEED = 16, 1000
TIMED_FRAMES = 400


@torch.no_grad()
def cells(student: Student, progress: Progress, school: School, examples: int) -> list[str]:
    """One for each heading. It leaves the student on the CPU."""
    parts = range(-(-examples // PART))
    loss = torch.stack([school.loss(student, PART, {}, Dice([SEED, part], school.device)) for part in parts]).mean()
    return [
        f"{sum(weight.numel() for weight in student.parameters()) / 1e6:.2f}",
        str(progress.updates),
        f"{progress.seconds / max(1, progress.updates - 1):.2f}",
        f"{1000 * _core_seconds(student.cpu()) / (TIMED_FRAMES * OWN.shift):.1f}",
        f"{loss:.5f}",
    ]


def _core_seconds(student: Student) -> float:
    """The least of several runs over one utterance's features, on one thread."""
    bands, times = torch.randn(1, TIMED_FRAMES, OWN.count), []
    details = torch.randn(*bands.shape, DETAILS) if student.architecture.harmonics else None
    with threadpool_limits(1):
        for _ in range(5):
            start = time.process_time()
            student.enhanced(bands, details)
            times.append(time.process_time() - start)
    return min(times)
