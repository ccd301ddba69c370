"""The training audio, compressed into parts that are small enough to send to another machine."""

import hashlib
import io
import json
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np
import soundfile
import torch
from numpy.typing import NDArray

from .bank import RATE, Bank, Sound, Sounds, in_int16
from .simulation import babble

#: The most audio in a part. It leaves room for the code in a transfer of 64 MiB.
PART_BYTES = 48 * 2**20
#: A longer sound is cut up, so that each piece fits a part and many cores can decode at once.
LONGEST = 600 * RATE
#: This level gives about 14 MiB an hour. Opus is ten times as slow to write, and weakens the high bands by 3 dB.
VORBIS: dict[str, Any] = {"format": "OGG", "subtype": "VORBIS", "compression_level": 0.8}
FLAC: dict[str, Any] = {"format": "FLAC", "subtype": "PCM_16"}
#: It lists every piece, and is written last.
INDEX = "index.json"


def write_pack(kinds: Mapping[str, Iterable[Sound]], folder: Path, lossless: bool = False) -> None:
    """`kinds` has the speech, the noises and the rooms. The rooms are always lossless, since their phases matter."""
    folder.mkdir(parents=True, exist_ok=True)
    index: dict[str, list[dict[str, Any]]] = {kind: [] for kind in kinds}
    number, used = 0, PART_BYTES
    for kind, sounds in kinds.items():
        for piece in (piece for sound in sounds for piece in _pieces(sound)):
            content = _encoded(piece.samples, FLAC if lossless or kind == "rooms" else VORBIS)
            member = f"{kind}/{len(index[kind])}"
            is_new = used + len(content) > PART_BYTES
            number, used = number + is_new, len(content) + (0 if is_new else used)
            name = f"part-{number:02}.zip"
            with ZipFile(folder / name, "w" if is_new else "a") as part:
                part.writestr(member, content)
            index[kind].append({"name": piece.name, "weight": piece.weight, "part": name, "member": member})
        if not index[kind]:
            raise SystemExit(f"There is nothing to pack as {kind}. Name folders that hold such recordings.")
    (folder / INDEX).write_text(json.dumps(index, indent=1))


def _encoded(samples: NDArray, codec: dict[str, Any]) -> bytes:
    with soundfile.SoundFile(coded := io.BytesIO(), "w", RATE, 1, **codec) as file:
        # The Vorbis encoder puts what it is given on the stack, so it gets a second at a time.
        for second in np.split(in_int16(samples), range(RATE, len(samples), RATE)):
            file.write(second)
    return coded.getvalue()


def _pieces(sound: Sound) -> Iterable[Sound]:
    """Of equal length, and with equal shares of the weight."""
    count = -(-len(sound.samples) // LONGEST)
    size = len(sound.samples) // count
    pieces = sound.samples[: count * size].reshape(count, size)
    return (Sound(sound.name, samples, sound.weight / count) for samples in pieces if samples.any())


def open_pack(folder: Path, scratch: Path, device: torch.device) -> Sounds:
    """All of the audio, on the device. It is decoded once, into `scratch`."""
    if not (folder / INDEX).exists():
        raise SystemExit(f"{folder} has no {INDEX}. Make it with `run.py pack`.")
    text = (folder / INDEX).read_bytes()
    path = scratch / f"sounds-{hashlib.sha256(text).hexdigest()[:8]}.pt"
    if not path.exists():
        save([tuple(bank) for bank in _decoded(folder, json.loads(text))], path)
    return Sounds(*(Bank(*tensors).to(device) for tensors in torch.load(path, weights_only=True, mmap=True)))


def _decoded(folder: Path, index: dict[str, list[dict[str, Any]]]) -> Sounds:
    parts = {entry["part"] for entries in index.values() for entry in entries}
    if missing := sorted(name for name in parts if not (folder / name).exists()):
        raise SystemExit(f"{folder} lacks {', '.join(missing)}. Copy every part of the pack there.")

    def decode(entry: dict[str, Any]) -> Sound:
        with ZipFile(folder / entry["part"]) as part:
            samples, _ = soundfile.read(io.BytesIO(part.read(entry["member"])), dtype="float32")
        return Sound(entry["name"], in_int16(samples), entry["weight"])

    with ThreadPoolExecutor() as threads:
        banks = {kind: Bank.of(list(threads.map(decode, entries))) for kind, entries in index.items()}
    return Sounds(**banks, babble=Bank.of(list(babble(banks["speech"], banks["rooms"]))))


def save(content: object, path: Path) -> None:
    """A run that is stopped meanwhile leaves the earlier file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    torch.save(content, unfinished := path.with_suffix(".part"))
    unfinished.replace(path)
