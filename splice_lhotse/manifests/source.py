"""CutSets, cut manifests and Shar folders as sources."""

import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from lhotse import CutSet
from lhotse.cut import Cut, MixedCut
from lhotse.cut.set import deserialize_cut
from lhotse.supervision import AlignmentItem

from ..audio.files import one_channel
from ..core.source import Entries, Entry, ReadOptions, Source
from ..errors import DataError
from ..files.commands import Permission
from ..files.guard import note_input
from ..files.json_items import json_items
from ..files.text import read_lines
from ..limits import MAX_CELLS, MAX_DIM, MAX_RATE
from ..numerics import Array
from ..utterances.data import Audio, Data, Matrix, Unusable
from . import anatomy
from .storage import Anchor, loading

#: A field by which each other kind of Lhotse manifest shows itself.
OTHER_MANIFESTS = {"sources": "recordings", "storage_type": "features", "recording_id": "supervisions"}
#: How Lhotse fails on a cut whose fields are missing or of the wrong type.
MALFORMED = (LookupError, TypeError, ValueError, AttributeError, AssertionError, ArithmeticError, RecursionError)
#: The range of each number in a cut, at any depth. Lhotse checks none, and allocates by some.
RANGES = {
    **dict.fromkeys(("start", "duration", "offset"), (-1e7, 1e7)),
    **dict.fromkeys(("sampling_rate", "source_sampling_rate", "target_sampling_rate"), (1, MAX_RATE)),
    "frame_shift": (1e-6, 1e7),
    "num_frames": (0, MAX_CELLS),
    "num_features": (0, MAX_DIM),
}
#: Padding has these only where it pads features.
OPTIONAL = ("frame_shift", "num_frames", "num_features")


@dataclass(frozen=True)
class CutFeatures(Matrix):
    cut: Cut
    permission: Permission

    def size(self) -> int:
        return int(100 * self.cut.duration)

    def read(self) -> Array:
        with loading("features"):
            return np.array(self.cut.load_features())


@dataclass(frozen=True)
class CutAudio(Audio):
    """A cut's audio, or of a mixture only the tracks with these indices."""

    cut: Cut
    permission: Permission
    channel: int | None
    tracks: tuple[int, ...] | None = None

    def size(self) -> int:
        return int(100 * self.cut.duration)

    def read(self) -> tuple[Array, int]:
        with loading("audio"):
            rate = next(anatomy.leaves(self.cut)).cut.recording.sampling_rate  # stored features may have another
            if self.tracks is None:
                samples = self.cut.load_audio()
            else:
                unmixed = self.cut.load_audio(mixed=False)
                samples = np.atleast_2d(sum(unmixed[index] for index in self.tracks))[:, : self.cut.num_samples]
        return one_channel(samples, self.channel, "the cut"), rate


def _data(cut: Cut, options: ReadOptions, anchor: Anchor) -> Data:
    if cut.has_recording and (options.prefer_audio or not cut.has_features):
        return CutAudio(
            anchor(anatomy.on_channel(cut, options.channel), "recording"), anchor.permission, options.channel
        )
    if not cut.has_features:
        raise DataError("it has neither features nor audio. Attach one.")
    return CutFeatures(anchor(cut, "features"), anchor.permission)


def _tracks(cut: Cut, data: Data) -> tuple[Data, Data] | None:
    if (indices := anatomy.speech_and_noise(cut)) is None:
        return None
    if isinstance(data, CutAudio):
        return replace(data, tracks=indices[0]), replace(data, tracks=indices[1])
    approximate = Unusable("it mixes stored features. Pass --frontend to mix its audio instead, or pass --clean.")
    return approximate, approximate


def _entry(cut: Cut, origin: str, options: ReadOptions, anchor: Anchor) -> Entry:
    entry = Entry.found(str(cut.id), origin, _data, cut, options, anchor)
    entry.data.size()  # a malformed duration shows now, and not in the middle of a job
    channel = options.channel if entry.is_audio else None
    supervisions = anatomy.supervisions_of(cut, channel)
    text, speaker = anatomy.labels(supervisions, 0, cut.duration)
    customs = [getattr(holder, "custom", None) or {} for holder in (cut, *supervisions)]
    environment = next((str(custom["environment"]) for custom in customs if "environment" in custom), None)
    entry = entry.replace(text=text, speaker=speaker, environment=environment, cut=anatomy.on_channel(cut, channel))
    if isinstance(entry.data, Unusable):
        return entry
    if re.search("[\ud800-\udfff]", f"{text}{speaker}{environment}"):
        return entry.marked_bad("its text, speaker or environment is not valid Unicode. Write it again, as UTF-8.")
    try:
        return entry.replace(tracks=_tracks(cut, entry.data), parts=anatomy.parts(cut, channel))
    except DataError as error:
        return entry.marked_bad(str(error))


def cuts_source(cuts: Iterable[Cut], options: ReadOptions, name: str = "the CutSet") -> Source:
    """The set is iterated once: a lazy mix would draw other noises on a second pass.

    The caller built it, so its commands run as they do in Lhotse.
    """
    anchor = Anchor(Permission(granted=True))
    return Source(name, Entries(_entry(cut, name, options, anchor) for cut in cuts))


def shar_source(folder: Path, options: ReadOptions) -> Source:
    def cuts() -> Iterator[Cut]:
        try:
            yield from CutSet.from_shar(in_dir=folder.absolute())
        except Exception as error:
            raise DataError(
                f"{folder} is a Lhotse Shar folder that is damaged, or holds other files too "
                f"({type(error).__name__}: {str(error)[:200]}). Write it again."
            ) from error

    for path in folder.iterdir():
        note_input(path)
    anchor = Anchor(options.commands)
    return Source(str(folder), Entries(_entry(cut, str(folder), options, anchor) for cut in cuts()))


def manifest_source(path: Path, options: ReadOptions) -> Source:
    anchor = Anchor(options.commands)

    def entry(place: str, item: Any) -> Entry:
        _check_is_cut(item, path)
        id = str(item.get("id", "without an id"))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                cut = deserialize_cut(item)
                _check_fields(cut)
                return _entry(cut, str(path), options, anchor)
        except MALFORMED as error:
            reason = f"{place}: this cut is malformed ({type(error).__name__}: {error}). Write it again."
            return Entry(id, Unusable(reason), str(path))

    return Source(str(path), Entries(entry(place, item) for place, item in json_items(read_lines(path), path)))


def _check_is_cut(item: Any, path: Path) -> None:
    if not isinstance(item, dict) or not str(item.get("type")).endswith("Cut"):
        kind = next((name for key, name in OTHER_MANIFESTS.items() if isinstance(item, dict) and key in item), None)
        problem = f"a manifest of {kind}, not of cuts" if kind else "not a cut manifest"
        raise DataError(f"{path} is {problem}. Make cuts with CutSet.from_manifests or `lhotse cut simple`.")


def _check_fields(value: Any) -> None:
    """Raise a ValueError now for what would fail in the middle of a job, or fill the memory."""
    if isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            _check_fields(item)
    elif is_dataclass(value) or isinstance(value, AlignmentItem):
        fields = value._asdict() if isinstance(value, AlignmentItem) else vars(value)
        for name, field in fields.items():
            if not _is_well_formed(name, field):
                raise ValueError(f"it has {name}={field!r:.40}")
            _check_fields(field)
    if isinstance(value, MixedCut) and value.duration * value.sampling_rate > MAX_CELLS:
        raise ValueError(f"its tracks span {value.duration:g} s, which is too long to mix")


def _is_well_formed(name: str, field: Any) -> bool:
    if name == "storage_type":
        return isinstance(field, str)
    if name not in RANGES or (field is None and name in OPTIONAL):
        return True
    return isinstance(field, int | float) and RANGES[name][0] <= field <= RANGES[name][1]
