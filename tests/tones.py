"""A synthetic language of three words, in which each phone is a pair of tones. tests/data/kaldi was trained on it."""

import sys
from pathlib import Path

import numpy as np
import soundfile

RATE = 8000
PHONES = {"a": (400, 1900), "b": (700, 2600), "c": (1100, 3200), "d": (550, 1450)}
WORDS = {"ONE": "ab", "TWO": "cd", "THREE": "dac"}


def say(words, rng, colour=0.0, noise=0.0):
    """`colour` tilts the spectrum, as a microphone would, and `noise` is the deviation of a hiss."""
    parts = [np.zeros(1200)]
    for phone in "".join(WORDS[word] for word in words):
        times = np.arange(rng.integers(600, 1000)) / RATE
        tones = [np.sin(2 * np.pi * pitch * rng.uniform(0.93, 1.07) * times) for pitch in PHONES[phone]]
        parts.append(rng.uniform(0.03, 0.1) * sum(tones))
    samples = np.concatenate([*parts, np.zeros(1200)])
    samples += rng.normal(0, 0.002, len(samples))
    samples += colour * np.roll(samples, 1)
    return (samples + noise * rng.standard_normal(len(samples))).astype(np.float32)


def write_data_dir(folder, speakers, each, seed=0, noise=0.0, words=2):
    """A data directory with audio and no features. With the same seed, any noise gives the same speech."""
    folder, rng = Path(folder).absolute(), np.random.default_rng(seed)
    audio = folder.with_name(f"{folder.name}-wav")
    audio.mkdir(parents=True)
    folder.mkdir()
    tables = {"wav.scp": "", "text": "", "utt2spk": ""}
    for speaker in range(speakers):
        colour = rng.uniform(-0.5, 0.5)
        for number in range(each):
            id, spoken = f"s{speaker}-{number:02}", rng.choice(list(WORDS), words)
            path = audio / f"{id}.wav"
            soundfile.write(path, say(spoken, rng, colour, noise), RATE)
            for name, value in zip(tables, (path, " ".join(spoken), f"s{speaker}"), strict=True):
                tables[name] += f"{id} {value}\n"
    for name, rows in tables.items():
        (folder / name).write_text(rows)
    return folder


if __name__ == "__main__":
    write_data_dir("data/train", speakers=4, each=15)
    write_data_dir("data/test", speakers=2, each=2, seed=1)
    write_data_dir("data/noisy", speakers=2, each=4, seed=2, noise=float(sys.argv[1]))
