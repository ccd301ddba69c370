"""Teaches one student the best of two models: one's way with noise and rooms, and the other's with a bad channel.

A network that learns to mend channels gets a little worse in plain noise. Copying is a cheap way to narrow that gap,
since a mentor's gains are a target with no noise in it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from .dice import Dice
from .mixtures import BAD_CHANNEL
from .objective import School
from .student import Student


@dataclass(frozen=True)
class MergingSchool(School):
    #: The mentors for the examples with a good channel, and for those with a bad one.
    for_good: Student
    for_bad: Student

    def loss(self, student: Student, count: int, shares: Mapping[str, float], dice: Dice) -> Tensor:
        """mean |change − the mentor's change|, in log energy. No teacher is heard."""
        bad = len(dice.rows(count, BAD_CHANNEL))
        samples = self.mixer.with_bad_channels(bad, count, dice).noisy
        heard = self.features.by_way_of_guests(self.features.fbank(samples), samples, dice)
        groups = zip((self.for_good, self.for_bad), heard.split([count - bad, bad]), strict=True)
        with torch.no_grad():
            wanted = torch.cat([mentor(rows, None) for mentor, rows in groups if len(rows)])
        return (student(heard, None) - wanted).abs().mean()
