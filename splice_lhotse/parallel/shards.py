"""Scratch files that each hold a shard of utterances, so that a pass costs one read per shard."""

import json
import pickle
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from ..errors import DataError, PluginError
from ..files.paths import writing
from ..utterances.utterance import ARRAYS, SOUNDS, Utterance, usable

#: Shards close at about this many frames, whatever the number of workers, so results do not depend on it.
SHARD_FRAMES = 50_000
LABELS = ("id", "text", "speaker", "environment")


@dataclass(frozen=True)
class StoredShard:
    path: Path

    @classmethod
    def write(cls, folder: Path, utterances: list[Utterance]) -> "StoredShard | None":
        if not utterances:
            return None
        for utterance in utterances:
            if not usable(utterance.features):
                raise PluginError(f"A stage produced NaN or Inf for utterance {utterance.id}. Report it to its author.")
        index = [
            [
                len(utterance.features),
                [getattr(utterance, name) for name in LABELS],
                [name for name in ARRAYS if getattr(utterance, name) is not None],
            ]
            for utterance in utterances
        ]
        # A fresh name each time: a task that is run again must not write over its first attempt.
        path = folder / f"{uuid.uuid4().hex}.shard"
        with writing(path, "Choose a roomier or shared folder with --scratch."), path.open("wb") as file:
            file.write(json.dumps(index).encode() + b"\n")
            for name in ARRAYS:
                arrays = [array for utterance in utterances if (array := getattr(utterance, name)) is not None]
                np.save(file, np.concatenate(arrays) if arrays else np.empty(0), allow_pickle=False)
            # A cut may hold a closure, or a class from a notebook.
            cloudpickle.dump([{name: getattr(utterance, name) for name in SOUNDS} for utterance in utterances], file)
        return cls(path)

    def __call__(self) -> list[Utterance]:
        try:
            with self.path.open("rb") as file:
                index = json.loads(file.readline())
                arrays = {name: np.load(file) for name in ARRAYS}
                sounds = pickle.load(file)
        except OSError as error:
            raise DataError(
                f"Cannot read {self.path}: {error.strerror}. Set --scratch to a folder that all workers share."
            ) from error
        for array in arrays.values():
            array.flags.writeable = False
        starts, utterances = dict.fromkeys(ARRAYS, 0), []
        for (length, labels, present), audio in zip(index, sounds, strict=True):
            fields: dict[str, Any] = dict(zip(LABELS, labels, strict=True))
            for name in present:
                fields[name] = arrays[name][starts[name] : starts[name] + length]
                starts[name] += length
            utterances.append(Utterance(**fields, **audio))
        return utterances
