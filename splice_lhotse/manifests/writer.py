"""Writes cut manifests, such as the one whose features point into a Kaldi archive."""

import gzip
import hashlib
import io
import json
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from lhotse import AudioSource, Features, MonoCut, Recording, SupervisionSegment
from lhotse.cut import Cut, MixedCut
from lhotse.features.io import get_reader
from lhotse.utils import compute_num_frames, fastcopy

from ..core.source import Entry
from ..errors import Unwritable
from ..features.frontend import Frontend, true_shift
from .rebasing import custom_from_zero, supervisions_from_zero
from .storage import rewritten

#: The folder beside a manifest for what its cuts held in memory, as those of Shar and WebDataset do.
ATTACHED = "attached"
SUFFIXES = {b"RIFF": ".wav", b"fLaC": ".flac", b"OggS": ".ogg"}


@contextmanager
def open_manifest(staging: Path, final: Path, name: str) -> Iterator[Callable[[Cut], object]]:
    """The manifest is written in `staging`, and names its files in `final`."""

    def put(data: bytes, suffix: str) -> str:
        digest = hashlib.sha256(data).hexdigest()[:32]
        key = f"{digest[:2]}/{digest}{suffix}"
        (staging / ATTACHED / key).parent.mkdir(parents=True, exist_ok=True)
        (staging / ATTACHED / key).write_bytes(data)
        return key

    def on_disk(stored: Any) -> Any:
        if isinstance(stored, AudioSource):
            if stored.type != "memory":
                return stored
            key = put(stored.source, SUFFIXES.get(stored.source[:4], ".mp3"))
            return fastcopy(stored, type="file", source=str(final / ATTACHED / key))
        if not stored.storage_type.startswith("memory"):
            return stored
        np.save(file := io.BytesIO(), get_reader(stored.storage_type)("").read(stored.storage_key), allow_pickle=False)
        key = put(file.getvalue(), ".npy")
        return fastcopy(stored, storage_type="numpy_files", storage_path=str(final / ATTACHED), storage_key=key)

    with gzip.GzipFile(staging / name, "wb", mtime=0) as manifest:
        yield lambda cut: manifest.write(_line(rewritten(cut, on_disk)))


def check_writable(cut: Cut) -> None:
    """Refuse a cut with a field that JSON cannot hold, while it can still be skipped."""

    def without_data(stored: Any) -> Any:
        return fastcopy(stored, source="") if isinstance(stored, AudioSource) else fastcopy(stored, storage_key="")

    _line(rewritten(cut, without_data))


def _line(cut: Cut) -> bytes:
    def plain(value: Any) -> Any:
        if isinstance(value, np.generic | os.PathLike):
            return value.item() if isinstance(value, np.generic) else os.fspath(value)
        raise Unwritable(f"Cut {cut.id} holds a {type(value).__name__}, which a manifest cannot. Store it, or drop it.")

    return json.dumps(cut.to_dict(), ensure_ascii=False, default=plain).encode(errors="backslashreplace") + b"\n"


def with_features(entry: Entry, frames: int, dim: int, frontend: Frontend | None) -> Cut:
    """The entry's cut with features of that shape, whose place `at_location` fills in.

    `frontend` made them from the cut's audio; without one they replace the cut's stored features.
    """
    cut = entry.cut
    shift, rate, kind = cut.frame_shift, cut.sampling_rate, cut.features_type
    if frontend:
        rate = cut.sampling_rate if isinstance(cut, MixedCut) else cut.recording.sampling_rate
        shift, kind = true_shift(frontend, rate), frontend.feature_type
    if isinstance(cut, MixedCut):  # features belong to a whole mixture, so it becomes one cut, as in Lhotse
        supervisions = supervisions_from_zero(cut, cut.id)
        custom = custom_from_zero(entry)
        cut = MonoCut(cut.id, 0, cut.duration, 0, supervisions, custom=custom or None)
    if frontend and not math.isclose(shift * rate, round(shift * rate)):
        rate = frontend.sampling_rate  # Lhotse counts frames in whole samples, and wants one rate for a cut
        cut = fastcopy(cut, recording=cut.recording and cut.recording.resample(rate))
    duration = cut.duration
    if compute_num_frames(duration, shift, rate) != frames:
        duration = round(frames * shift, 8)  # snipped edges; Lhotse insists that durations match frames
    features = Features(
        type=kind,
        num_frames=frames,
        num_features=dim,
        frame_shift=shift,
        sampling_rate=rate,
        start=cut.start,
        duration=duration,
        storage_type="kaldiio",
        storage_path="",
        storage_key=cut.id,
        recording_id=cut.recording_id if cut.has_recording or cut.has_features else cut.id,
        channels=cut.channel,
    )
    supervisions = [
        _ending_by(supervision, duration, shift) if duration < cut.duration else supervision
        for supervision in cut.supervisions
    ]
    return fastcopy(cut, duration=duration, features=features, supervisions=supervisions)


def with_recording(entry: Entry, path: Path, samples: int, rate: int) -> Cut:
    """The entry's cut, with that file for all of its audio, and without the old audio's features."""
    recording = Recording(entry.id, [AudioSource("file", [0], str(path))], rate, samples, samples / rate)
    supervisions = supervisions_from_zero(entry.cut, entry.id)
    custom = custom_from_zero(entry)
    cut = MonoCut(entry.id, 0, recording.duration, 0, supervisions, recording=recording, custom=custom or None)
    check_writable(cut)
    return cut


def at_location(cut: Cut, location: str) -> Cut:
    """`file.ark:offset` bypasses the cache of Lhotse's scp reader."""
    return fastcopy(cut, features=fastcopy(cut.features, storage_path=location))


def _ending_by(supervision: SupervisionSegment, end: float, shift: float) -> SupervisionSegment:
    """One that lay wholly in the snipped edge gets the last frame, and so keeps its text."""
    if supervision.end <= end:
        return supervision
    start = min(supervision.start, round(end - shift, 8))
    return fastcopy(supervision, start=start, duration=round(end - start, 8))
