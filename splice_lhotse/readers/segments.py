"""Gives an entry what its records say, and cuts a long recording at their times."""

import dataclasses
import math
from collections.abc import Sequence

from ..audio.files import USUAL_FRAMES, Clip
from ..core.reader import Record
from ..core.source import Entry
from .times import is_timed, segment_id

LABELS = ("text", "speaker", "environment")
#: A file that is within so many frames of its record's length is that segment itself.
SLACK = 5


def is_whole(entry: Entry) -> bool:
    """Whether it is all of an audio file."""
    return isinstance(entry.data, Clip) and not entry.data.start and entry.data.end is None


def with_labels(entry: Entry, record: Record, labels: Sequence[str] = LABELS) -> Entry:
    if record.fault:
        return entry.marked_bad(record.fault)
    if isinstance(entry.data, Clip) and entry.data.channel is None and "text" in labels:
        entry = entry.replace(data=dataclasses.replace(entry.data, channel=record.channel))
    return entry.replace(**{label: value for label in labels if (value := getattr(record, label)) is not None})


def can_cut(entry: Entry, records: Sequence[Record]) -> bool:
    """Tables of clips often keep the times that each had in its original. Those are not cut again."""
    if not is_whole(entry) or not any(map(is_timed, records)):
        return False
    if len(records) > 1 or records[0].end is None:
        return True
    frames = entry.data.size()
    return frames == USUAL_FRAMES or abs(frames - 100 * (records[0].end - records[0].start)) > SLACK


def segments_of(entry: Entry, records: Sequence[Record]) -> list[Entry]:
    """An entry for each record. A record's channel stands, unless the user chose one and the records do not differ."""
    clip = entry.data
    assert isinstance(clip, Clip)
    has_sides = len({record.channel for record in records}) > 1
    segments, taken = [], dict[str, int]()
    for record in records:
        id = segment_id(entry.id, record)
        taken[id] = taken.get(id, 0) + 1
        id += f"-{taken[id]}" if taken[id] > 1 else ""  # two people may speak at once
        channel = record.channel if has_sides else clip.channel
        data = dataclasses.replace(clip, channel=channel, start=record.start, end=record.end)
        segments.append(with_labels(entry.replace(id=id, data=data, text=None, recording=entry), record))
    return segments


def merged(entry: Entry, records: Sequence[Record]) -> Record | None:
    """One record for an entry that stays as it is. A segment takes the timed records whose middle lies in it."""
    if isinstance(clip := entry.data, Clip):
        if clip.channel is not None and len({record.channel for record in records}) > 1:
            records = [record for record in records if record.channel == clip.channel]
        if not is_whole(entry):
            records = [record for record in records if _lies_in(record, clip)]
    if len(records) < 2:
        return records[0] if records else None
    records = sorted(records, key=lambda record: record.start)
    texts = [record.text for record in records if record.text is not None]
    speaker, environment = (_shared({getattr(record, label) for record in records}) for label in LABELS[1:])
    fault = next((record.fault for record in records if record.fault), None)
    return Record(records[0].audio, " ".join(filter(None, texts)) if texts else None, speaker, environment, fault=fault)


def _lies_in(record: Record, clip: Clip) -> bool:
    middle = (record.start + (record.end or record.start)) / 2
    return is_timed(record) and clip.start <= middle < (clip.end or math.inf)


def _shared(values: set[str | None]) -> str | None:
    return values.pop() if len(values) == 1 else None
