"""Fresh noisy speech without end. Each excerpt is treated as a loop, so that every filter is one multiplication."""

import io

import numpy as np
import soundfile
from numpy.typing import NDArray
from scipy import fft

from splice_lhotse.numerics import resample

from .bank import RATE, Bank
from .sounds import Sounds

LENGTH = 61440
HERTZ = fft.rfftfreq(LENGTH, 1 / RATE).astype(np.float32)
#: Cosines over the mel scale. Weighted by normal numbers, they make a plausible microphone or a new timbre.
ORDERS = np.arange(1, 9, dtype=np.float32)[:, None]
CURVES = np.cos(np.pi * ORDERS * np.log1p(HERTZ / 700) / np.float32(np.log1p(RATE / 1400))) / ORDERS**0.7
#: Each is a format, a subtype and a sampling rate that libsndfile can write.
CODECS = (
    ("WAV", "GSM610", 8000),
    ("WAV", "ULAW", 8000),
    ("WAV", "IMA_ADPCM", RATE),
    ("MP3", "MPEG_LAYER_III", RATE),
    ("OGG", "VORBIS", RATE),
    ("OGG", "OPUS", RATE),
)


class Mixer:
    def __init__(self, sounds: Sounds, rng: np.random.Generator) -> None:
        self.sounds, self.rng = sounds, rng
        self._sources: list[NDArray] = []

    def __call__(self) -> tuple[NDArray, NDArray]:
        """(LENGTH,) noisy samples, and the speech in them as it would sound without the noise and the room."""
        speech = self._spectrum(self.sounds.speech, speed=0.13 if self._chance(0.6) else 0) * self._colour(0.2)
        heard, wanted = self._in_room(speech) if self._chance(0.3) else (speech, speech)
        if self._chance(0.94):
            decibels = self.rng.uniform(-5, 13) if self._chance(0.72) else self.rng.uniform(13, 35)
            heard = heard + self._noise() * np.float32(10 ** (-decibels / 20) * np.linalg.norm(heard))
        channel = self._channel()
        noisy, clean = fft.irfft(heard * channel), fft.irfft(wanted * channel)
        level = np.float32(10 ** (self.rng.uniform(-38, -16) / 20) / noisy.std())
        return self._recorded(level * noisy, level * clean)

    def _chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def _spectrum(self, bank: Bank, speed: float) -> NDArray:
        """An excerpt, played up to that much faster or slower, with unit norm."""
        length = fft.next_fast_len(int(LENGTH * np.exp(self.rng.uniform(-speed, speed))))
        samples = bank.excerpt(length, self.rng)
        samples[:80] *= np.linspace(0, 1, 80)  # or the loop's seam would click
        samples[-80:] *= np.linspace(1, 0, 80)
        spectrum = fft.rfft(samples)[: len(HERTZ)]
        spectrum[HERTZ[: len(spectrum)] < 20] = 0
        return _unit(np.pad(spectrum, (0, len(HERTZ) - len(spectrum))))

    def _colour(self, depth: float) -> NDArray:
        return np.exp(depth * self.rng.standard_normal(len(CURVES), np.float32) @ CURVES)

    def _in_room(self, speech: NDArray) -> tuple[NDArray, NDArray]:
        """The speech in a room, and the dry speech at a level that turning bands down can reach."""
        response = self.sounds.rooms.whole(self.rng)[: LENGTH // 2].astype(np.float32)
        peak = int(np.abs(response).argmax())
        tail = response[peak + 40 :]
        damping = max(0, self.rng.uniform(-3, 5)) * np.arange(len(tail)) / RATE
        tail *= np.exp(self.rng.uniform(-1, 0.4) - damping)
        direct = float(1 - np.square(tail).sum() / np.square(response).sum())
        wet = speech * fft.rfft(np.roll(np.pad(response, (0, LENGTH - len(response))), -peak))
        return _unit(wet), _unit(speech) * np.float32(max(direct, 0.02) ** 0.12)

    def _noise(self) -> NDArray:
        """From one to three sources, with unit norm."""
        noise = main = self._source()
        for _ in range(self.rng.choice(3, p=[0.55, 0.35, 0.1]) if self._sources else 0):
            earlier = self._sources[self.rng.integers(len(self._sources))]  # which saves making another
            noise = noise + earlier * np.float32(np.exp(self.rng.uniform(-1.8, 0)))
        self._sources.append(main)
        return _unit(noise)

    def _source(self) -> NDArray:
        if self._chance(0.07):
            noise = self._machine()
        else:
            noise = self._spectrum(self.sounds.babble if self._chance(0.2) else self.sounds.noises, speed=0.3)
        noise = noise * self._colour(self.rng.uniform(0, 0.6))
        if self._chance(0.75):  # or rumble would take up most of the noise's power
            noise = noise * _high_pass(self.rng.uniform(60, 250), 3)
        return _unit(noise)

    def _machine(self) -> NDArray:
        """Coloured noise, perhaps with a hum, perhaps pulsing."""
        noise = self.rng.standard_normal(2 * len(HERTZ), np.float32).view(np.complex64)
        noise *= (1 + HERTZ / 100) ** np.float32(self.rng.uniform(-1, 0.1))
        if self._chance(0.4):
            step = int(np.exp(self.rng.uniform(np.log(45), np.log(900))) / HERTZ[1])
            noise[::step] *= np.exp(self.rng.normal(3, 1, len(noise[::step])))
        if self._chance(0.4):
            pulse = np.sin(np.linspace(0, 2 * np.pi * self.rng.integers(1, 60), LENGTH, dtype=np.float32))
            noise = fft.rfft(fft.irfft(noise) * np.exp(np.float32(self.rng.uniform(0, 1.2)) * pulse))
        return noise

    def _channel(self) -> NDArray:
        """It changes both sides alike: a network that only attenuates cannot undo it."""
        channel = self._colour(self.rng.uniform(0, 0.3))
        if self._chance(0.12):
            channel *= _high_pass(self.rng.uniform(100, 400), int(self.rng.integers(1, 5)))
        if self._chance(0.1):
            corner, order = (
                (self.rng.uniform(3300, 7000), 24) if self._chance(0.7) else (self.rng.uniform(700, 3000), 2)
            )
            channel *= np.maximum(1 / np.hypot(1, (HERTZ / np.float32(corner)) ** order), 1e-3)
        return channel

    def _recorded(self, noisy: NDArray, clean: NDArray) -> tuple[NDArray, NDArray]:
        """Now and then, audio is clipped, coded, or muted for a while."""
        if self._chance(0.02):
            limit = np.float32(self.rng.uniform(1.5, 4) * noisy.std())
            noisy = noisy.clip(-limit, limit)
        if self._chance(0.03):
            kind, subtype, rate = CODECS[self.rng.integers(len(CODECS))]
            noisy = _through_codec(noisy, kind, subtype, rate)
            clean = resample(resample(clean, RATE, rate), rate, RATE)
        if self._chance(0.02):
            start = self.rng.integers(LENGTH) if self._chance(0.5) else 0
            muted = slice(start, start + self.rng.integers(RATE))
            noisy[muted] = clean[muted] = 0
        return noisy, clean


def _unit(spectrum: NDArray) -> NDArray:
    return spectrum * np.float32(1 / np.linalg.norm(spectrum))


def _high_pass(corner: float, order: int) -> NDArray:
    response, low = np.ones_like(HERTZ), 8 * corner > HERTZ
    rise = (HERTZ[low] / np.float32(corner)) ** order
    response[low] = rise / np.sqrt(1 + rise * rise)
    return response


def _through_codec(samples: NDArray, kind: str, subtype: str, rate: int) -> NDArray:
    file = io.BytesIO()
    soundfile.write(file, resample(samples.clip(-1, 1), RATE, rate), rate, subtype, format=kind)
    file.seek(0)
    with soundfile.SoundFile(file) as coded:
        return resample(coded.read(LENGTH * rate // RATE, "float32"), rate, RATE)
