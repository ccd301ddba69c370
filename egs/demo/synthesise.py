"""Writes the demo's digits with espeak-ng: one Ogg file per voice, with a word in each one-second slot.

python egs/demo/synthesise.py splice_lhotse/demo/digits
"""

import io
import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import resample_poly

RATE = 8000
WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
ACCENTS = ("en-us", "en-gb", "en-gb-x-rp", "en-029")
VARIANTS = ("m1", "m2", "m3", "m4", "m6", "m7", "f1", "f2", "f3", "f4")
TAKES = 2


def say(word: str, voice: str, rng: np.random.Generator) -> np.ndarray:
    speed, pitch = rng.integers(140, 200), rng.integers(35, 65)
    command = ["espeak-ng", "-v", voice, "-s", str(speed), "-p", str(pitch), "--stdout", word]
    samples, rate = soundfile.read(io.BytesIO(subprocess.run(command, capture_output=True, check=True).stdout))
    spoken = resample_poly(np.trim_zeros(samples), RATE, rate)[: RATE * 9 // 10]
    return np.pad(0.5 * spoken / np.abs(spoken).max(), (0, RATE - len(spoken)))


def main(out: Path) -> None:
    rng = np.random.default_rng(0)
    out.mkdir(parents=True, exist_ok=True)
    for accent, variant in itertools.product(ACCENTS, VARIANTS):
        slots = [say(word, f"{accent}+{variant}", rng) for word in WORDS * TAKES]
        soundfile.write(out / f"{variant}_{accent}.ogg", np.concatenate(slots), RATE, compression_level=0.9)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
