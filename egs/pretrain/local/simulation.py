"""Sounds that are made and not recorded: rooms and crowds."""

from collections.abc import Iterator

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import signal

from .bank import RATE, Bank, Sound, in_int16
from .dice import Dice
from .filters import unit

ROOMS = 400
#: Reflections up to this order are traced. Decaying noise stands in for the later ones.
ORDER = 8
CROWDS, CROWD_SECONDS = 150, 20


def simulated_rooms() -> Iterator[Sound]:
    rng = np.random.default_rng(0)
    for number in range(ROOMS):
        yield Sound(f"simulated {number}", _room(rng), 1 / ROOMS)


def _room(rng: np.random.Generator) -> NDArray:
    """The response of a box, from a cupboard to a hall, with a talker and a microphone anywhere in it."""
    import pyroomacoustics

    size = np.exp(rng.uniform(0, 1.7)) * rng.uniform([2.5, 2.5, 2.2], [4.5, 4.5, 2.6])
    absorption = np.exp(rng.uniform(np.log(0.07), np.log(0.6)))
    room = pyroomacoustics.ShoeBox(size, RATE, materials=pyroomacoustics.Material(absorption), max_order=ORDER)
    talker, elsewhere = rng.uniform(0.1, 0.9, (2, 3)) * size
    room.add_source(talker)
    room.add_microphone(talker + rng.uniform(0.15, 1) * (elsewhere - talker))
    room.compute_rir()
    early = room.rir[0][0][: int(RATE * ORDER * size.min() / 343)]  # until then, no reflection is missing
    tail = _tail(room.rt60_theory(), rng) * early[-len(early) // 4 :].std()
    return np.concatenate([early, tail])[: 3 * RATE // 2]


def _tail(reverberation: float, rng: np.random.Generator) -> NDArray:
    """Noise that starts at unit power and falls 60 dB in so many seconds, and faster at high frequencies."""
    hertz, seconds, spectrum = signal.stft(rng.standard_normal(3 * RATE // 2), RATE)
    speed = 1 + rng.uniform(0, 1.5) * hertz[:, None] / hertz[-1]
    return signal.istft(spectrum * 10 ** (-3 * speed * seconds / reverberation), RATE)[1]


def babble(speech: Bank, rooms: Bank) -> Iterator[Sound]:
    """From 5 to 40 of the training speakers at once, at various distances in a room."""
    dice = Dice([0], torch.device("cpu"))
    for number in range(CROWDS):
        talkers = int(dice.log_uniform(1, 5, 40))
        voices = unit(speech.excerpts(talkers, CROWD_SECONDS * RATE, dice)) * torch.exp(0.35 * dice.normal(talkers, 1))
        heard = signal.fftconvolve(voices.sum(0).numpy(), rooms.beginnings(1, 3 * RATE // 2, dice)[0].numpy(), "same")
        yield Sound(f"crowd {number}", in_int16(heard), 1)
