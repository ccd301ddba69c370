"""Moves what a cut carries to a timeline that starts at zero, for a new cut that has its own audio or features."""

import io
import pickle
from typing import Any

import numpy as np
from lhotse import AudioSource, Recording, SupervisionSegment
from lhotse.array import Array, TemporalArray
from lhotse.cut import Cut, MixedCut
from lhotse.utils import fastcopy
from scipy.io import wavfile

from ..core.source import Entry
from ..errors import CommandRefused, DataError
from .anatomy import leaves
from .source import CutAudio, CutFeatures
from .storage import Anchor, loading


def supervisions_from_zero(cut: Cut, recording_id: str) -> list[SupervisionSegment]:
    """Supervisions are in their track's time, and word alignments in their recording's."""
    moved = []
    for leaf in leaves(cut):
        for supervision in leaf.cut.supervisions:
            shift = leaf.offset - leaf.cut.start
            alignment = {
                kind: [item.with_offset(shift) for item in items]
                for kind, items in (supervision.alignment or {}).items()
            }
            custom = {name: _later(value, leaf.offset) for name, value in (supervision.custom or {}).items()}
            fields = {
                "recording_id": recording_id,
                "channel": 0,
                "alignment": alignment or None,
                "custom": custom or None,
            }
            moved.append(fastcopy(supervision.with_offset(leaf.offset), **fields))
    return moved


def _later(value: Any, seconds: float) -> Any:
    return fastcopy(value, start=round(value.start + seconds, 8)) if isinstance(value, TemporalArray) else value


def custom_from_zero(entry: Entry) -> dict[str, Any]:
    """The cut's custom fields. Arrays and recordings that would now be read at another place are cut to size."""
    cut, custom = entry.cut, dict(entry.cut.custom or {})
    if not isinstance(cut, MixedCut) and cut.start == 0:
        return custom
    assert isinstance(entry.data, CutAudio | CutFeatures)
    for name, value in custom.items():
        if isinstance(value, TemporalArray) or (isinstance(value, Recording) and not custom.get(f"{name}_unaligned")):
            with entry.naming_faults(), loading(f"field '{name}'"):
                try:
                    data = _load(Anchor(entry.data.permission)(cut, "custom"), name)
                except CommandRefused as error:
                    raise DataError(str(error)) from None
            custom[name] = _recording(value, data) if isinstance(value, Recording) else _array(value, data)
    selectors = {f"{name}_channel_selector" for name, value in custom.items() if value is not cut.custom[name]}
    return {name: value for name, value in custom.items() if name not in selectors}


def _load(cut: Cut, name: str) -> Any:
    """From a mixture, Lhotse would read a track's recording from its start, and not from where the track starts."""
    holders = [leaf for leaf in leaves(cut) if isinstance((leaf.cut.custom or {}).get(name), Recording)]
    if len(holders) != 1:
        return cut.load_custom(name)
    samples = holders[0].cut.load_custom(name)
    rate = holders[0].cut.custom[name].sampling_rate
    before = round(holders[0].offset * rate)
    return np.pad(samples, ((0, 0), (before, max(0, round(cut.duration * rate) - before - samples.shape[1]))))


def _array(like: TemporalArray, data: Any) -> TemporalArray:
    return fastcopy(like, array=Array("memory_raw", "", pickle.dumps(data), list(data.shape)), start=0)


def _recording(like: Recording, samples: Any) -> Recording:
    """`samples` is (C, N)."""
    wavfile.write(file := io.BytesIO(), like.sampling_rate, samples.T)
    source = AudioSource("memory", list(range(len(samples))), file.getvalue())
    length = samples.shape[1]
    return Recording(like.id, [source], like.sampling_rate, length, length / like.sampling_rate)
