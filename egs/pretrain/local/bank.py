"""Many recordings in one file, from which training draws excerpts without decoding anything."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

RATE = 16000


class Sound(NamedTuple):
    name: str
    samples: NDArray
    #: How often it is drawn, beside the others in its bank.
    weight: float


class Bank:
    def __init__(self, path: Path) -> None:
        index = np.load(path.with_suffix(".npz"))
        self.names, self.edges = index["names"], index["edges"]
        self.cumulative = np.cumsum(index["weights"]) / index["weights"].sum()
        self.samples = np.asarray(np.memmap(path, np.int16, "r"))

    @classmethod
    def open(cls, path: Path, sounds: Iterable[Sound]) -> "Bank":
        """The bank at the path. `sounds` is read only if it is not there yet."""
        if not path.with_suffix(".npz").exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            names, lengths, weights = [], [], []
            with path.open("wb") as file:
                for name, samples, weight in sounds:
                    file.write(np.rint(32767 * samples / np.abs(samples).max()).astype(np.int16).tobytes())
                    names.append(name)
                    lengths.append(len(samples))
                    weights.append(weight)
            unfinished = path.with_suffix(".part.npz")
            np.savez(unfinished, names=names, edges=np.cumsum([0, *lengths]), weights=weights)
            unfinished.replace(path.with_suffix(".npz"))
        return cls(path)

    def __str__(self) -> str:
        return f"{len(self.names)} sounds, {self.edges[-1] / RATE / 3600:.1f} hours"

    def whole(self, rng: np.random.Generator) -> NDArray:
        """One of the sounds, in int16."""
        index = np.searchsorted(self.cumulative, rng.random())
        return self.samples[self.edges[index] : self.edges[index + 1]]

    def excerpt(self, length: int, rng: np.random.Generator) -> NDArray:
        """(length,) float32 samples of one sound, which are not silent. A short sound loops."""
        while True:
            sound = self.whole(rng)
            if len(sound) < length:
                sound = np.resize(sound, length + len(sound))
            start = rng.integers(len(sound) - length + 1)
            chosen = sound[start : start + length].astype(np.float32)
            if np.abs(chosen[::16]).max() > 30:
                return chosen
