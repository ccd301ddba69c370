"""Fresh noisy speech without end, made a batch at a time on the device that holds the sounds."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from scipy.fft import next_fast_len
from torch import Tensor, fft
from torch.nn import functional

from .bank import RATE, Bank, Sounds
from .channels import damaged
from .dice import Dice
from .filters import amplitude, coloured, hertz_of, rms, sloped, unit

#: The samples in an example.
LENGTH = 61440
#: The shares of the examples that get a bad channel, and a moment of digital silence.
BAD_CHANNEL, MUTE = 0.375, 0.02
#: The excerpts of a batch are played at this many speeds.
SPEEDS = 4
#: A response's direct sound ends this many samples after its peak.
DIRECT = 40


class Scene(NamedTuple):
    """The shares of the examples that get a room and noise, and the share of that noise which is loud."""

    room: float
    noise: float
    loud: float


#: Loud noise hides what a channel has done, so the examples that teach mending get less of it.
OVER_GOOD_CHANNEL, OVER_BAD_CHANNEL = Scene(0.45, 0.92, 0.7), Scene(0.15, 0.7, 0.25)


class Mixtures(NamedTuple):
    """Each is (N, L) samples."""

    #: What the network hears.
    noisy: Tensor
    #: The same, before a bad channel.
    intact: Tensor
    #: The speech with no noise, no room and no bad channel.
    clean: Tensor


@dataclass(frozen=True)
class Mixer:
    sounds: Sounds
    length: int = LENGTH

    def __call__(self, count: int, dice: Dice) -> Mixtures:
        return self.with_bad_channels(len(dice.rows(count, BAD_CHANNEL)), count, dice)

    def with_bad_channels(self, bad: int, count: int, dice: Dice) -> Mixtures:
        """The last `bad` of the examples have one."""
        groups = []
        if bad < count:
            intact, clean = self._in_scene(OVER_GOOD_CHANNEL, count - bad, dice)
            groups.append((intact, intact, clean))
        if bad:
            intact, clean = self._in_scene(OVER_BAD_CHANNEL, bad, dice)
            groups.append((damaged(intact, dice), intact, clean))
        noisy, intact, clean = map(torch.cat, zip(*groups, strict=True))
        level = amplitude(dice.uniform(count, -40, -16)) / rms(intact)
        level = dice.sometimes(MUTE, _muted, level.expand_as(intact))
        return Mixtures(level * noisy, level * intact, level * clean)

    def _in_scene(self, scene: Scene, count: int, dice: Dice) -> tuple[Tensor, Tensor]:
        """(N, L) twice: speech in rooms and noise, and the same speech alone."""
        speech = unit(coloured(self._spectra(self.sounds.speech, count, 0.13, dice), 0.2, dice))
        both = dice.sometimes(scene.room, self._in_room, torch.stack([speech, speech], 1))
        heard = dice.sometimes(scene.noise, functools.partial(self._in_noise, scene.loud), both[:, 0])
        # No network could tell a microphone's mild colour from the voice's, so both sides get it.
        microphone = coloured(torch.ones_like(heard.real), dice.uniform(count, 0, 0.3), dice)
        return fft.irfft(heard * microphone), fft.irfft(both[:, 1] * microphone)

    def _spectra(self, bank: Bank, count: int, speed: float, dice: Dice) -> Tensor:
        """(count, F): excerpts, played up to that much faster or slower."""
        groups, bins = [], self.length // 2 + 1
        for first in range(min(SPEEDS, count)):
            # A few lengths recur, since a GPU makes a plan for each size of transform.
            length = next_fast_len(int(self.length * math.exp(speed * dice.host.integers(-5, 6) / 5)), real=True)
            places = torch.arange(length, device=dice.device)
            fade = (places.minimum(length - 1 - places) / 80).clamp(max=1)  # or the loop's seam would click
            spectra = fft.rfft(bank.excerpts(len(range(first, count, SPEEDS)), length, dice) * fade)[:, :bins]
            groups.append(functional.pad(spectra, (0, bins - spectra.shape[1])))
        return torch.cat(groups) * (hertz_of(groups[0]) >= 20)

    def _in_room(self, both: Tensor, dice: Dice) -> Tensor:
        """(N, 2, F) dry speech twice -> the speech in a room, and dry at a level that turning bands down can reach."""
        count, places = len(both), torch.arange(self.length, device=dice.device)
        responses = functional.pad(self.sounds.rooms.beginnings(count, self.length // 2, dice), (0, self.length // 2))
        peaks = responses.abs().argmax(1, keepdim=True)
        late = places - peaks - DIRECT
        damping = dice.uniform(count, -3, 5).relu() * late.relu() / RATE
        responses = unit(
            torch.where(late < 0, responses, responses * torch.exp(dice.uniform(count, -1, 0.4) - damping))
        )
        direct = (responses.square() * (late < 0)).mean(1, keepdim=True)
        wet = both[:, 0] * fft.rfft(responses.gather(1, (places + peaks) % self.length))
        return torch.stack([unit(wet), both[:, 1] * direct.clamp(min=0.02) ** 0.12], 1)

    def _in_noise(self, loud: float, speech: Tensor, dice: Dice) -> Tensor:
        """(N, F) at unit power -> the same with one to three sources of noise, of which `loud` are at −5 to 13 dB."""
        count = len(speech)
        noise = sources = self._sources(count, dice)
        for shift, share in ((1, 0.4), (2, 0.15))[: count - 1]:  # borrowed from other examples, which saves making more
            noise = noise + sources.roll(shift, 0) * (dice.chance(count, share) * dice.log_uniform(count, 0.16, 1))
        snr = torch.where(dice.chance(count, loud), dice.uniform(count, -5, 13), dice.uniform(count, 13, 35))
        return speech + unit(noise) * amplitude(-snr)

    def _sources(self, count: int, dice: Dice) -> Tensor:
        def crowds(rows: Tensor, dice: Dice) -> Tensor:
            return self._spectra(self.sounds.babble, len(rows), 0.3, dice)

        noise = dice.sometimes(0.2, crowds, self._spectra(self.sounds.noises, count, 0.3, dice))
        noise = coloured(dice.sometimes(0.07, _machines, noise), dice.uniform(count, 0, 0.6), dice)
        return unit(dice.sometimes(0.75, _without_rumble, noise))


def _without_rumble(spectra: Tensor, dice: Dice) -> Tensor:
    """It would take up most of a noise's power."""
    return sloped(spectra, dice.uniform(len(spectra), 60, 250), -dice.uniform(len(spectra), 12, 24), dice)


def _machines(like: Tensor, dice: Dice) -> Tensor:
    """(N, F): tilted noise, perhaps with a hum, perhaps pulsing."""
    (count, bins), hertz = like.shape, hertz_of(like)
    noise = torch.view_as_complex(dice.normal(count, bins, 2)) * (1 + hertz / 100) ** dice.uniform(count, -1, 0.1)
    spacing = (dice.log_uniform(count, 45, 900) / hertz[-1] * bins).long()
    hums = dice.chance(count, 0.4) & (torch.arange(bins, device=dice.device) % spacing == 0)
    samples = fft.irfft(noise * torch.exp(hums * (3 + dice.normal(count, bins))))
    turns = torch.linspace(0, 2 * math.pi, samples.shape[1], device=dice.device) * dice.uniform(count, 1, 60).floor()
    return fft.rfft(samples * torch.exp(dice.chance(count, 0.4) * dice.uniform(count, 0, 1.2) * turns.sin()))


def _muted(levels: Tensor, dice: Dice) -> Tensor:
    """(N, L), with up to a quarter of each row at zero. Half of those stretches are at the start."""
    places = torch.linspace(0, 1, levels.shape[1], device=dice.device) - dice.uniform(len(levels), -1, 1).relu()
    return levels * ((places < 0) | (places > dice.uniform(len(levels), 0, 0.25)))
