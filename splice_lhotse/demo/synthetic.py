"""The demo's material: strings of digits that espeak-ng spoke, and generated noise."""

from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from ..kaldi.rows import write_table
from ..numerics import Array

RATE = 8000
WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
#: One file for each voice, with a word in each one-second slot. egs/demo/synthesise.py writes them.
VOICES = Path(__file__).with_name("digits")


def write_strings(voices: list[Path], count: int, out: Path, rng: np.random.Generator) -> None:
    """A folder of audio with `count` strings by each voice, and its text and utt2spk."""
    out.mkdir(parents=True)
    text, speakers = {}, {}
    for voice in voices:
        slots = soundfile.read(voice)[0].reshape(-1, RATE)[
            :, : RATE * 9 // 10
        ]  # the rest holds the next word's pre-echo
        spoken = [slot[: np.flatnonzero(np.abs(slot) > 0.005)[-1]] for slot in slots]
        speaker = voice.stem.replace("-", "_")
        for number in range(count):
            chosen = rng.integers(len(spoken), size=rng.integers(2, 6))
            parts = [np.pad(spoken[index], (0, int(rng.integers(RATE // 10)))) for index in chosen]
            samples = 0.3 * np.pad(np.concatenate(parts), RATE // 4)
            id = f"{speaker}-{number:02d}"
            soundfile.write(out / f"{id}.wav", samples + 3e-4 * rng.standard_normal(len(samples)), RATE)
            text[id] = " ".join(WORDS[index % 10] for index in chosen)
            speakers[id] = speaker
    write_table(out / "text", text)
    write_table(out / "utt2spk", speakers)


def write_noises(out: Path, rng: np.random.Generator, seconds: int = 30) -> None:
    """A steady hiss, and an engine that swells and fades."""
    time = np.arange(seconds * RATE) / RATE

    def coloured(pole: float) -> Array:
        noise = signal.lfilter([1], [1, -pole], rng.standard_normal(len(time)))
        return noise / noise.std()

    hum = sum(np.sin(2 * np.pi * 110 * harmonic * time) / harmonic for harmonic in range(1, 12))
    out.mkdir(parents=True)
    for name, noise in {"hiss": coloured(0.3), "engine": (coloured(0.9) + hum) * (1.4 + np.sin(2.3 * time))}.items():
        soundfile.write(out / f"{name}.wav", 0.05 * noise, RATE)
