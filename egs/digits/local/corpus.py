"""Builds the open digits corpus: strings spliced from FSDD words, mixed with field recordings."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from lhotse import CutSet, MonoCut, Recording, SupervisionSegment
from lhotse.supervision import AlignmentItem
from numpy.typing import NDArray
from scipy import signal

import splice_lhotse as sl

RATE = 8000
WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
TRAIN_SNRS, TEST_SNRS = (20, 15, 10, 5), (20, 15, 10, 5, 0, -5)


@dataclass(frozen=True)
class Split:
    train_takes: range
    test_takes: range
    #: The shares of each noise recording at which training ends, and testing ends.
    noise_ends: tuple[float, float]
    #: The test sets' noises. Training has those of A.
    sets: dict[str, tuple[str, ...]]
    #: Set C's channel: a band in Hz, and the coefficient of a first difference.
    channel: tuple[tuple[int, int], float]


BENCHMARK = Split(
    range(10, 40),
    range(10),
    (0.6, 1.0),
    {
        "A": ("subway-station", "crowded-bar", "highway", "supermarket"),
        "B": ("restaurant", "busy-street", "cafe", "inside-a-train"),
        "C": ("subway-station", "busy-street"),
    },
    ((300, 3400), 0.6),
)
#: For choosing options. It uses only the benchmark's training speech and noise, and another channel.
VALIDATION = Split(
    range(10, 32),
    range(32, 40),
    (0.42, 0.6),
    {"A": ("subway-station", "crowded-bar", "highway"), "B": ("supermarket",), "C": ("highway",)},
    ((200, 3000), 0.8),
)


def make_strings(speech: Path, takes: range, repeats: int, out: Path, seed: int) -> CutSet:
    """Strings of one to seven digits by one speaker, in which every recording occurs `repeats` times."""
    rng = np.random.default_rng(seed)
    cuts: list[MonoCut] = []
    files = [path for path in sorted(speech.rglob("[0-9]_*_*.wav")) if int(path.stem.split("_")[2]) in takes]
    if not files:
        raise SystemExit(f"{speech} has no DIGIT_SPEAKER_TAKE.wav of takes {takes.start} to {takes.stop - 1}.")
    out.mkdir(parents=True, exist_ok=True)
    for speaker in sorted({path.stem.split("_")[1] for path in files}):
        own = [(WORDS[int(path.name[0])], soundfile.read(path)[0]) for path in files if f"_{speaker}_" in path.name]
        order = np.concatenate([rng.permutation(len(own)) for _ in range(repeats)])
        while len(order):
            chosen, order = np.split(order, [rng.integers(1, 8)])
            id = f"{speaker}-{len(cuts):05d}"
            samples, alignment = _string([own[index] for index in chosen], rng)
            soundfile.write(out / f"{id}.wav", samples, RATE, "FLOAT")
            cut = Recording.from_file(out / f"{id}.wav").to_cut()
            text = " ".join(item.symbol for item in alignment)
            cut.supervisions = [
                SupervisionSegment(id, id, 0, cut.duration, text=text, speaker=speaker, alignment={"word": alignment})
            ]
            cuts.append(cut)
    return CutSet.from_cuts(cuts)


def _string(spoken: list[tuple[str, NDArray]], rng: np.random.Generator) -> tuple[NDArray, list[AlignmentItem]]:
    level = 10 ** (rng.uniform(-33, -27) / 20)
    parts = [np.zeros(RATE // 4)]
    alignment = []
    for word, samples in spoken:
        alignment.append(AlignmentItem(word, sum(map(len, parts)) / RATE, len(samples) / RATE))
        parts += [(samples - samples.mean()) * level / samples.std(), np.zeros(rng.integers(RATE // 10 + 1))]
    joined = np.concatenate([*parts[:-1], np.zeros(RATE // 4)])
    return joined + level * 10 ** (-45 / 20) * rng.standard_normal(len(joined)), alignment


def make_noises(sounds: Path, split: Split, out: Path) -> None:
    """Write the training part of set A's noises in `train`, and each set's test parts under its name."""
    for name in sorted({name for names in split.sets.values() for name in names}):
        path = next(sounds.rglob(f"{name}.*"), None)
        if path is None:
            raise SystemExit(f"{sounds} has no recording called {name}.")
        samples, rate = soundfile.read(path, always_2d=True)
        common = math.gcd(rate, RATE)
        noise = signal.resample_poly(samples[:, 0], RATE // common, rate // common)[2 * RATE : -2 * RATE][: 120 * RATE]
        noise = signal.sosfilt(signal.butter(4, 150, "highpass", fs=RATE, output="sos"), noise)
        train, test, _ = np.split(noise, [int(share * len(noise)) for share in split.noise_ends])
        parts = {group: test for group, names in split.sets.items() if name in names}
        for group, part in {**parts, **({"train": train} if "A" in parts else {})}.items():
            (out / group).mkdir(parents=True, exist_ok=True)
            soundfile.write(out / group / f"{name}.wav", part, RATE, "FLOAT")


def make_corpus(speech: Path, sounds: Path, split: Split, out: Path, jobs: int, repeats: int = 8) -> None:
    """Write the pairs of `train`, and of the test sets `A`, `B` and `C`. Set A holds the clean condition too."""
    make_noises(sounds, split, out / "noise")
    band, difference = split.channel
    response = signal.lfilter(*signal.butter(2, band, "bandpass", fs=RATE), signal.unit_impulse(400))
    soundfile.write(out / "channel.wav", signal.lfilter([1, -difference], 1, response), RATE, "FLOAT")
    train = make_strings(speech, split.train_takes, repeats, out / "strings" / "train", seed=1)
    test = make_strings(speech, split.test_takes, 1, out / "strings" / "test", seed=2)
    sl.mix(train, out / "noise" / "train", out / "train", snr=TRAIN_SNRS, clean_share=0.2, keep_noise=True, jobs=jobs)
    for seed, name in enumerate(split.sets, 1):
        sl.mix(
            test,
            out / "noise" / name,
            out / name,
            snr=TEST_SNRS,
            every_condition=True,
            clean_share=name == "A",
            filter=out / "channel.wav" if name == "C" else None,
            keep_noise=True,
            seed=seed,
            jobs=jobs,
        )
