"""Builds the open speech corpus: LibriSpeech in field recordings, in rooms, and through bad channels."""

import functools
import io
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from lhotse import CutSet, Recording, SupervisionSegment
from lhotse.cut import Cut
from lhotse.utils import fastcopy
from numpy.typing import NDArray
from scipy import signal

import splice_lhotse as sl

RATE = 16000
VALIDATION_SPEAKERS = {"84", "777", "1988", "2277", "3000", "3752", "5895", "6345"}
VALIDATION_UTTERANCES = 240
OWN = ("subway-station", "crowded-bar", "highway", "supermarket", "restaurant", "busy-street", "cafe", "inside-a-train")
UNSEEN = ("traffic", "crowd", "laundry-room", "heavy-rain")
#: What stands in for the unseen noises while options are chosen.
UNSEEN_IN_VALIDATION = ("library", "rain-on-tent", "washing-machine", "carousel")
#: This share of a noise recording is for training and validation, and the rest is for testing.
TRAINING_SHARE = 0.6
HISS = "white"
#: A site has this many seconds of transcribed recordings.
SITE_SECONDS = 1800


@dataclass(frozen=True)
class Site:
    """What happens to the speech: first a room or a muffled microphone, then a noise, then a radio."""

    noises: tuple[str, ...]
    snrs: tuple[int, ...]
    rooms: bool = False
    muffled: bool = False
    radio: bool = False


SITES = {
    "A": Site(OWN, (0, 5, 10)),
    "B": Site(UNSEEN, (0, 5, 10)),
    "R": Site(OWN, (10, 15, 20), rooms=True),
    "S": Site(("birds",), (-5,)),
    "C": Site((HISS,), (45,), muffled=True),
    "N": Site(OWN, (10, 15)),
    "V": Site(OWN, (15,), radio=True),
}


@dataclass(frozen=True)
class Corpus:
    """Makes each part on first use. The parts are `train`, `site`, `validation` and `test`."""

    #: Folders in LibriSpeech's layout. The validation speakers are taken out of them, and `site` is from the last.
    training_speech: Sequence[Path]
    test_speech: Path
    noise_folders: Sequence[Path]
    #: Holds the folders `train` and `test` of impulse responses.
    rooms: Path
    out: Path
    jobs: int = 1

    def clean(self, part: str) -> Path:
        """The manifest of a part's clean speech."""
        path = self.out / part / "clean.jsonl.gz"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            CutSet.from_cuts(self._speech(part)).to_file(unfinished := path.with_name(f"part-{path.name}"))
            unfinished.replace(path)
        return path

    def noisy(self, part: str, name: str) -> Path:
        """The manifest of the same utterances, as they sound at a site."""
        site, folder = SITES[name], self.out / part / name
        if not (folder / "mix").exists():
            speech = CutSet.from_file(self.clean(part))
            if site.rooms:
                responses = sorted((self.rooms / ("test" if part == "test" else "train")).glob("[!.]*.flac"))
                changes = [functools.partial(_reverberate, soundfile.read(path)[0]) for path in responses]
                speech = _changed(speech, changes, folder / "speech")
            if site.muffled:
                speech = _changed(speech, [_muffle], folder / "speech")
            self._write_noises(part, site, folder / "noise")
            sl.mix(speech, folder / "noise", folder / "mix", snr=site.snrs, clean_share=0, jobs=self.jobs)
        mixed = folder / "mix" / "noisy.jsonl.gz"
        if site.radio and not (folder / "radio.jsonl.gz").exists():
            _changed(CutSet.from_file(mixed), [_transmit], folder / "radio").to_file(folder / "radio.jsonl.gz")
        return folder / "radio.jsonl.gz" if site.radio else mixed

    def recordings(self, part: str, name: str) -> Path:
        """The manifest of the speech at a site, or of the "clean" speech, with no trace of how it was made."""
        path = self.out / part / f"{name}-recordings.jsonl.gz"
        if not path.exists():
            cuts = CutSet.from_file(self.clean(part) if name == "clean" else self.noisy(part, name))
            CutSet.from_cuts(map(_unlabelled, cuts)).to_file(path)
        return path

    def _speech(self, part: str) -> list[Cut]:
        if part == "test":
            return _read_librispeech([self.test_speech])
        if part == "site":
            return _site_speech(_read_librispeech(self.training_speech[-1:]))
        cuts = _read_librispeech(self.training_speech)
        held = [cut for cut in cuts if cut.supervisions[0].speaker in VALIDATION_SPEAKERS]
        if part == "train":
            return [cut for cut in cuts if cut.supervisions[0].speaker not in VALIDATION_SPEAKERS]
        chosen = np.random.default_rng(0).permutation(len(held))[:VALIDATION_UTTERANCES]
        return [held[index] for index in sorted(chosen)]

    def _write_noises(self, part: str, site: Site, out: Path) -> None:
        unseen = site.noises == UNSEEN
        out.mkdir(parents=True, exist_ok=True)
        for name in UNSEEN_IN_VALIDATION if unseen and part != "test" else site.noises:
            noise = self._noise(name)
            if not unseen:
                noise = noise[len(training_part(noise)) :] if part == "test" else training_part(noise)
            soundfile.write(out / f"{name}.wav", noise, RATE, "FLOAT")

    def _noise(self, name: str) -> NDArray:
        if name == HISS:
            return 0.1 * np.random.default_rng(0).standard_normal(180 * RATE)
        path = next((path for folder in self.noise_folders for path in folder.rglob(f"{name}.*")), None)
        if path is None:
            raise SystemExit(f"No recording called {name} is in {', '.join(map(str, self.noise_folders))}.")
        return read_noise(path)


def read_noise(path: Path) -> NDArray:
    """At most three minutes of the first channel, without the fades at its ends and without rumble."""
    samples, rate = soundfile.read(path, always_2d=True)
    noise = signal.resample_poly(samples[:, 0], RATE, rate)[2 * RATE : -2 * RATE][: 180 * RATE]
    return signal.sosfilt(signal.butter(4, 150, "highpass", fs=RATE, output="sos"), noise)


def training_part(noise: NDArray) -> NDArray:
    return noise[: int(TRAINING_SHARE * len(noise))]


def _read_librispeech(folders: Sequence[Path]) -> list[Cut]:
    cuts = []
    for transcript in sorted(path for folder in folders for path in folder.absolute().rglob("[!.]*.trans.txt")):
        for line in transcript.read_text().splitlines():
            id, text = line.split(maxsplit=1)
            if (path := transcript.with_name(f"{id}.flac")).exists():
                cut = Recording.from_file(path).to_cut()
                cut.supervisions = [SupervisionSegment(id, id, 0, cut.duration, text=text, speaker=id.split("-")[0])]
                cuts.append(cut)
    if not cuts:
        raise SystemExit(f"There is no LibriSpeech audio in {', '.join(map(str, folders))}.")
    return cuts


def _site_speech(cuts: list[Cut]) -> list[Cut]:
    """In a random order, so that the first minutes are a fair sample too."""
    others = [cut for cut in cuts if cut.supervisions[0].speaker not in VALIDATION_SPEAKERS]
    shuffled = [others[index] for index in np.random.default_rng(0).permutation(len(others))]
    return shuffled[: np.searchsorted(np.cumsum([cut.duration for cut in shuffled]), SITE_SECONDS)]


def _unlabelled(cut: Cut) -> Cut:
    return fastcopy(cut, custom=None, supervisions=[fastcopy(said, custom=None) for said in cut.supervisions])


def _transmit(samples: NDArray) -> NDArray:
    """A handheld radio: a narrow band, a hard compressor, and the GSM 6.10 codec at 8 kHz."""
    band = signal.sosfilt(signal.butter(2, (400, 2800), "bandpass", fs=RATE, output="sos"), samples)
    narrow = signal.resample_poly(0.5 * np.tanh(band / band.std()), 1, 2)
    soundfile.write(coded := io.BytesIO(), narrow, RATE // 2, "GSM610", format="WAV")
    coded.seek(0)
    return signal.resample_poly(soundfile.read(coded)[0], 2, 1)[: len(samples)]


def _reverberate(response: NDArray, samples: NDArray) -> NDArray:
    """Aligned at the response's peak, and at the level of the dry speech."""
    delay = np.abs(response).argmax()
    wet = signal.fftconvolve(samples, response)[delay : delay + len(samples)]
    return wet * samples.std() / wet.std()


def _muffle(samples: NDArray) -> NDArray:
    return signal.sosfilt(signal.butter(3, 700, fs=RATE, output="sos"), samples)


def _changed(speech: CutSet, changes: Sequence[Callable[[NDArray], NDArray]], out: Path) -> CutSet:
    """The cuts with new audio. The changes take turns."""
    out.mkdir(parents=True, exist_ok=True)
    cuts = []
    for cut, change in zip(speech, itertools.cycle(changes)):
        soundfile.write(out / f"{cut.id}.wav", change(cut.load_audio()[0]), RATE, "FLOAT")
        cuts.append(fastcopy(cut, recording=Recording.from_file(out / f"{cut.id}.wav")))
    return CutSet.from_cuts(cuts)
