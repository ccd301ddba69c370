"""Turns the Aurora-2 discs into the CutSets that egs/common expects."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from lhotse import CutSet, MonoCut, Recording, SupervisionSegment
from numpy.typing import NDArray

RATE = 8000
WORDS = dict(zip("ZO123456789", "zero oh one two three four five six seven eight nine".split(), strict=True))  # noqa: SIM905
STEM = re.compile(r"([A-Z]+)_([ZO1-9]+)[AB]")
CONDITION = re.compile(r"CLEAN([1-4])|N([1-4])_SNR(-?\d+)")


def read_raw(path: Path) -> NDArray:
    """Headerless 16-bit samples. The discs are big-endian, but swapped copies exist, and those look like loud hiss."""
    data = path.read_bytes()
    if not data or len(data) % 2:
        raise SystemExit(f"{path} is empty or truncated. Copy it again.")
    readings = [np.frombuffer(data, order).astype(np.float32) / 32768 for order in (">i2", "<i2")]
    return min(readings, key=lambda samples: np.abs(np.diff(samples)).sum())


def _child(parent: Path, name: str) -> Path:
    for child in parent.iterdir():
        if child.name.upper() == name:
            return child
    raise SystemExit(f"{parent} has no {name}. Name the folder that holds TRAIN, TESTA, TESTB and TESTC.")


def _files(folder: Path) -> dict[str, Path]:
    files = {path.stem.upper(): path for path in sorted(folder.glob("*.08")) if not path.name.startswith(".")}
    for stem, path in files.items():
        if not STEM.fullmatch(stem):
            raise SystemExit(f"{path} is not named like FAC_1A.08. Move it out of the corpus.")
    return files


def _conditions(parent: Path) -> Iterator[tuple[str, str, dict[str, Path]]]:
    """Each condition folder's noise number, its SNR or nothing, and its files."""
    for folder in sorted(parent.iterdir()):
        if folder.name.upper() == "MULTI":
            yield from _conditions(folder)
        elif found := CONDITION.fullmatch(folder.name.upper()):
            yield found[1] or found[2], found[3] or "", _files(folder)


def _cut(stem: str, environment: str, samples: NDArray, folder: Path, subtype: str = "PCM_16") -> MonoCut:
    """Test basenames recur across conditions, so the id holds both."""
    id, (speaker, spoken) = f"{stem}-{environment}", STEM.findall(stem)[0]
    folder.mkdir(parents=True, exist_ok=True)
    soundfile.write(folder / f"{id}.wav", samples, RATE, subtype)
    cut = Recording.from_file(folder / f"{id}.wav", recording_id=id).to_cut()
    text = " ".join(WORDS[letter] for letter in spoken)
    cut.supervisions = [SupervisionSegment(id, id, 0, cut.duration, text=text, speaker=speaker)]
    cut.environment = environment
    return cut


def _write_part(items: list[tuple[str, str, Path, Path | None]], out: Path) -> None:
    """Write the noisy, clean and noise sides of (stem, environment, noisy file, clean file) items."""
    sides: dict[str, list[MonoCut]] = {"noisy": [], "clean": [], "noise": []}
    for stem, environment, noisy_file, clean_file in items:
        if clean_file is None:
            raise SystemExit(f"{noisy_file} has no clean file of the same name. Copy the corpus again.")
        noisy, clean = read_raw(noisy_file), read_raw(clean_file)
        if len(noisy) != len(clean):
            raise SystemExit(f"{noisy_file} and {clean_file} differ in length. Copy them again.")
        # Mixtures that would have clipped were scaled down, so the speech in them may be too.
        gain = min(1.0, float(noisy @ clean) / max(float(clean @ clean), 1e-9)) if np.abs(noisy).max() > 0.99 else 1
        for side, samples in (("noisy", noisy), ("clean", clean), ("noise", noisy - gain * clean)):
            sides[side].append(_cut(stem, environment, samples, out / side, "FLOAT" if side == "noise" else "PCM_16"))
    if not items:
        raise SystemExit(f"No condition folders, such as N1_SNR10, were found for {out.name}.")
    for side, cuts in sides.items():
        CutSet.from_cuts(cuts).to_file(out / f"{side}.jsonl.gz")


def make_corpus(root: Path, out: Path) -> None:
    train = _child(root, "TRAIN")
    clean = _files(_child(train, "CLEAN"))
    pairs = [
        (stem, f"N{noise}_{snr}dB" if snr else "clean", path, clean.get(stem))
        for noise, snr, files in _conditions(train)
        for stem, path in files.items()
    ]
    _write_part(pairs, out / "train")
    for part in "ABC":
        conditions = list(_conditions(_child(root, f"TEST{part}")))
        cleans = {noise: files for noise, snr, files in conditions if not snr}
        items = [
            (stem, f"N{noise}_{snr}dB" if snr else f"clean{noise}", path, cleans.get(noise, {}).get(stem))
            for noise, snr, files in conditions
            for stem, path in files.items()
        ]
        _write_part(items, out / part)
