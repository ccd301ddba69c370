"""Audio files, and folders of them as a source."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.source import Entries, Entry, ReadOptions, Source
from ..errors import DataError
from ..files.folders import by_id, mention_others, only_file
from ..files.paths import input_path
from ..files.places import Place
from ..numerics import Array
from ..utterances.data import Audio
from .decoding import read_audio, read_blocks, stated_seconds

#: The usual formats. Where a recording lies in a folder in one of these and in another, this one is read.
PLAIN = {".wav", ".flac", ".mp3", ".ogg", ".opus", ".sph", ".aiff", ".aif"}
RARER = {".rf64", ".w64", ".oga", ".aifc", ".au", ".caf"}
FROM_PHONES = {".m4a", ".m4b", ".mp4", ".mov", ".3gp", ".aac", ".webm", ".mka", ".mkv", ".wma", ".amr"}
EXTENSIONS = PLAIN | RARER | FROM_PHONES
#: The frames that a recording is taken to have, where finding out would mean decoding it.
USUAL_FRAMES = 1000


def one_channel(samples: Array, channel: int | None, name: str) -> Array:
    """(C, N) -> (N,). Mono audio needs no choice, and ignores one."""
    if len(samples) > 1 and channel is None:
        raise DataError(f"{name} has {len(samples)} channels. Choose one with --channel, counting from 0.")
    if len(samples) > 1 and not 0 <= (channel or 0) < len(samples):
        raise DataError(f"{name} has no channel {channel}. Choose from 0 to {len(samples) - 1}.")
    return _finite(np.ascontiguousarray(samples[channel if len(samples) > 1 else 0], np.float32), name)


def _finite(samples: Array, name: str) -> Array:
    if not np.isfinite(samples).all():
        raise DataError(f"{name} holds NaN or Inf samples. Convert it again.")
    return samples


@dataclass(frozen=True)
class Clip(Audio):
    """A recording, or its segment between two times in seconds."""

    place: Place
    channel: int | None = None
    start: float = 0.0
    end: float | None = None

    def size(self) -> int:
        if self.end is not None:
            return int(100 * (self.end - self.start))
        is_file = isinstance(self.place.source, str) and not self.place.offset
        seconds = stated_seconds(str(self.place.source)) if is_file else None
        return USUAL_FRAMES if seconds is None else int(100 * max(0, seconds - self.start))

    def read(self) -> tuple[Array, int]:
        samples, rate = read_audio(self.place, self.start, self.end)
        return one_channel(samples, self.channel, str(self.place)), rate

    def blocks(self) -> tuple[Iterator[Array], int]:
        blocks, rate = read_blocks(self.place, self.start, self.end)
        return (one_channel(block, self.channel, str(self.place)) for block in blocks), rate

    def every_channel(self) -> tuple[Iterator[Array], int]:
        """As `blocks`, where each is (C, N)."""
        blocks, rate = read_blocks(self.place, self.start, self.end)
        return (_finite(block, str(self.place)) for block in blocks), rate


def file_source(path: Path, options: ReadOptions) -> Source:
    clip = Clip(Place(input_path(path)), options.channel)
    return Source(str(path), Entries([Entry("_".join(path.stem.split()), clip, str(path))]))


def folder_source(folder: Path, files: list[Path], options: ReadOptions) -> Source | None:
    """The audio among the files of a folder. None if there is none."""
    # A recording often lies beside the WAV file that was made from it. Then that one is read.
    found = by_id(folder, files, EXTENSIONS) | by_id(folder, files, PLAIN)
    if not found:
        return None
    mention_others(folder, files, found)

    def clip(id: str) -> Clip:
        return Clip(Place(input_path(only_file(id, found[id]))), options.channel)

    return Source(str(folder), Entries(Entry.found(id, str(folder), clip, id) for id in sorted(found)))
