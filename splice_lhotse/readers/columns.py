"""What the columns of a table, or the fields of a manifest, are called."""

import re
from collections.abc import Iterable, Mapping

from ..core.reader import Record
from .names import without_marks
from .times import seconds, time_fault

#: The headings of each field. Where a table has several, the earliest here is taken.
HEADINGS = {
    "audio": "audio_filepath file_name filename audio_path audio_file audio_filename wav_filename wav_path wav_file "
    "file_path filepath path wav audio file clip",
    "recording": "recording_id recording",
    "id": "id key utt_id utterance_id uttid utt segment_id audio_id file_id clip_id",
    "text": "text transcription transcript sentence txt normalized_text raw_text reference words wrd",
    "speaker": "speaker speaker_id speaker_name spk spk_id client_id talker",
    "environment": "environment condition",
    "start": "offset start start_time begin begin_time",
    "end": "end end_time stop",
    "duration": "duration",
    "channel": "channel",
    "name": "name utterance",
}
#: The fields that can say which recording a row is about, the surest first.
NAMING = ("audio", "recording", "id", "name")


def _plain(heading: str) -> str:
    """`File Name`, `file_name` and `fileName` are one heading. A remark in brackets is no part of it."""
    return re.sub(r"\(.*\)|[\W_]", "", without_marks(heading).casefold())


def fields_of(headings: Iterable[str]) -> dict[str, str]:
    """The heading under which each known field stands."""
    present = {_plain(heading): heading for heading in reversed(list(headings))}
    fields = {}
    for field, known in HEADINGS.items():
        if found := [present[name] for name in known.replace("_", "").split() if name in present]:
            fields[field] = found[0]
    return fields


def names_recordings(fields: Mapping[str, str]) -> bool:
    return any(field in fields for field in NAMING)


def record_of(cells: Mapping[str, str], place: str) -> Record:
    """`cells` holds one row's text, by field."""
    name = next((cells[field] for field in NAMING if cells.get(field)), "")
    start, end = _times(cells)
    channel = cells.get("channel", "")
    return Record(
        name,
        text=cells.get("text"),
        speaker=cells.get("speaker") or None,
        environment=cells.get("environment") or None,
        start=start,
        end=end,
        channel=int(channel) if re.fullmatch("[0-9]{1,3}", channel) else None,
        id=cells.get("id") if cells.get("audio") or cells.get("recording") else None,
        fault=time_fault(start, end, place) if name else f"{place} names no recording. Add its name.",
    )


def _times(cells: Mapping[str, str]) -> tuple[float, float | None]:
    """A duration without a start only describes the file, and is often rounded."""
    start = seconds(cells.get("start") or "0")
    if cells.get("end") and cells["end"] not in ("-1", "-1.0"):
        return start, seconds(cells["end"])
    if cells.get("start") and cells.get("duration"):
        return start, start + seconds(cells["duration"])
    return start, None
