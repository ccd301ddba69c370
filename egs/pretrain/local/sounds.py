"""Gathers the speech, noise and rooms for training, and keeps out whatever the benchmark scores on."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray
from scipy.io import loadmat

from egs.librispeech.local import corpus as benchmark
from splice_lhotse.numerics import resample

from .bank import RATE, Sound
from .simulation import simulated_rooms

#: LibriSpeech's test-clean.
TEST_SPEAKERS = {
    *("61", "121", "237", "260", "672", "908", "1089", "1188", "1221", "1284", "1320", "1580", "1995", "2094"),
    *("2300", "2830", "2961", "3570", "3575", "3729", "4077", "4446", "4507", "4970", "4992", "5105", "5142"),
    *("5639", "5683", "6829", "6930", "7021", "7127", "7176", "7729", "8224", "8230", "8455", "8463", "8555"),
}
#: The Aachen room responses come as MATLAB files.
SUFFIXES = (".flac", ".mat", ".mp3", ".ogg", ".wav")
#: A speaker is drawn in proportion to their speech's length raised to this power, so brief ones count for more.
LENGTH_POWER = 0.6
#: A noise is drawn in proportion to its length, up to this many seconds.
AMPLE_NOISE = 60
#: Places full of people are the hardest noise, and the commonest. They are drawn this many times as often.
PLACE_WEIGHT = 3
#: Less of a speaker than this many seconds is not worth having.
SHORTEST = 4
#: An utterance is too noisy to be a target unless its loud moments stand this many dB above its quiet ones.
CLEAN_RANGE = 30
#: A speaker who is not from LibriSpeech counts this much. Most of those read slowly, or in another language.
OTHER_WEIGHT = 0.3


def gather(speech: Sequence[Path], noises: Sequence[Path], rooms: Sequence[Path]) -> dict[str, Iterator[Sound]]:
    """From folders of audio files, which are read as the sounds are asked for."""
    if empty := [folder for folder in (*speech, *noises, *rooms) if not _files([folder])]:
        raise SystemExit(f"There is no audio in {empty[0]}. Name a folder with {', '.join(SUFFIXES)} files.")
    return {"speech": _speakers(speech), "noises": _noises(noises), "rooms": _rooms(rooms)}


def _files(folders: Sequence[Path]) -> list[Path]:
    """Without hidden files, since macOS leaves a ._NAME.wav that holds no audio beside each recording."""
    return sorted(path for folder in folders for path in folder.rglob("[!.]*") if path.suffix.lower() in SUFFIXES)


def _read(path: Path) -> NDArray:
    if path.suffix == ".mat":
        return resample(loadmat(path)["h_air"][0], 48000, RATE)[: 3 * RATE // 2]
    samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return resample(samples[:, 0], rate, RATE)


def _speaker_of(path: Path) -> str:
    """The number in the file names of LibriSpeech and LibriTTS, or else the file's folder."""
    named = re.match(r"(\d+)[-_]\d+[-_]\d+", path.stem)
    return named[1] if named else str(path.parent)


def _speakers(folders: Sequence[Path]) -> Iterator[Sound]:
    """Each speaker's utterances, joined up."""
    files = defaultdict(list)
    for path in _files(folders):
        files[_speaker_of(path)].append(path)
    for speaker in sorted(files.keys() - TEST_SPEAKERS - benchmark.VALIDATION_SPEAKERS):
        joined = np.concatenate([_tidied(_read(path)) for path in files[speaker]])
        if len(joined) >= SHORTEST * RATE:
            weight = (len(joined) / RATE) ** LENGTH_POWER
            yield Sound(speaker, joined, weight * (1 if speaker.isdigit() else OTHER_WEIGHT))


def _tidied(samples: NDArray) -> NDArray:
    """At unit power, with no more than 0.3 s of silence at each end. Empty if the utterance is noisy."""
    frames = samples[: len(samples) // 320 * 320].reshape(-1, 320)
    decibels = 10 * np.log10(frames.var(axis=1) + 1e-12)
    if len(frames) < 25 or np.ptp(np.quantile(decibels, [0.03, 0.98])) < CLEAN_RANGE:
        return samples[:0]
    loud = np.flatnonzero(decibels > decibels.max() - 25)
    kept = frames[max(0, loud[0] - 15) : loud[-1] + 15].ravel()
    return kept / kept.std()


def _noises(folders: Sequence[Path]) -> Iterator[Sound]:
    scored = {name for site in benchmark.SITES.values() for name in site.noises}
    for path in _files(folders):
        if path.stem in benchmark.UNSEEN + benchmark.UNSEEN_IN_VALIDATION:
            continue
        if path.stem in scored:
            samples = benchmark.training_part(benchmark.read_noise(path))
        else:
            samples = np.trim_zeros(_read(path))
        if len(samples) >= RATE and samples.any():
            weight = min(len(samples) / RATE, AMPLE_NOISE)
            yield Sound(path.stem, samples, weight * (PLACE_WEIGHT if path.stem in benchmark.OWN else 1))


def _rooms(folders: Sequence[Path]) -> Iterator[Sound]:
    """Each folder of measured rooms is drawn as often as the simulated ones."""
    for folder in folders:
        measured = _files([folder])
        yield from (Sound(path.stem, _read(path), 1 / len(measured)) for path in measured)
    yield from simulated_rooms()
