"""Writes cut manifests, such as the one whose features point into a Kaldi archive."""

import gzip
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from lhotse import Features, MonoCut
from lhotse.cut import Cut
from lhotse.cut.data import DataCut
from lhotse.utils import compute_num_frames, fastcopy

from ..core.source import Frontend
from ..errors import OutputError


@contextmanager
def open_manifest(path: Path) -> Iterator[Callable[[Cut], None]]:
    with gzip.GzipFile(path, "wb", mtime=0) as file:

        def write(cut: Cut) -> None:
            try:
                line = json.dumps(cut.to_dict(), ensure_ascii=False)
            except TypeError as error:
                raise OutputError(
                    f"Cut {cut.id} holds data in memory that a manifest cannot. Store it first."
                ) from error
            file.write(line.encode() + b"\n")

        yield write


def with_features(cut: Cut, location: str, frames: int, dim: int, frontend: Frontend | None) -> Cut:
    """The cut, with features at `file.ark:offset`. That form bypasses the cache of Lhotse's scp reader.

    `frontend` made them from the cut's audio; without one they replace the cut's stored features.
    """
    shift, kind = (frontend.frame_shift, frontend.feature_type) if frontend else (cut.frame_shift, cut.features_type)
    rate, recording = cut.sampling_rate, cut.recording_id if isinstance(cut, DataCut) else cut.id
    if not isinstance(cut, DataCut):  # features belong to a whole mixture, so it becomes one cut, as in Lhotse
        supervisions = [fastcopy(each, recording_id=cut.id, channel=0) for each in cut.supervisions]
        cut = MonoCut(cut.id, 0, cut.duration, 0, supervisions, custom=cut.custom or None)
    duration = cut.duration
    if compute_num_frames(duration, shift, rate) != frames:
        duration = round(frames * shift, 8)  # snipped edges; Lhotse insists that durations match frames
    supervisions = [
        each.trim(end=duration) if duration < cut.duration and each.end > duration else each
        for each in cut.supervisions
    ]
    features = Features(
        type=kind,
        num_frames=frames,
        num_features=dim,
        frame_shift=shift,
        sampling_rate=rate,
        start=cut.start,
        duration=duration,
        storage_type="kaldiio",
        storage_path=location,
        storage_key=cut.id,
        recording_id=recording,
        channels=cut.channel,
    )
    return fastcopy(cut, duration=duration, features=features, supervisions=supervisions)
