"""Kaldi data directories as sources."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..audio.files import Clip
from ..core.source import Entries, Entry, ReadOptions, Source
from ..errors import DataError
from ..files.guard import note_input
from ..files.text import read_lines, words
from ..utterances.data import Unusable
from .rows import Rows
from .specifiers import ReadSpecifier
from .stored import recording_place
from .tables import table_source

#: With the files that start utt2, spk2 and reco2, these describe the speech, whether a job reads them or not.
DESCRIPTIONS = ("wav.scp", "segments", "text", "stm", "glm", "ctm")


class Segment(NamedTuple):
    recording: str
    start: float
    #: None for the end of the recording.
    end: float | None
    channel: int | None

    @classmethod
    def parse(cls, line: str) -> "Segment":
        try:
            recording, first, last, *rest = words(line)
            start = float(first)
            end = float(last)
            channel = int(rest[0]) if rest else None
            if not (math.isfinite(100 * (start + end)) and start >= 0 and (end > start or end == -1)) or rest[1:]:
                raise ValueError(line)
        except ValueError:
            raise DataError(f"its segment is '{line[:80]}'. Expected a recording, a start and a later end.") from None
        return cls(recording, start, None if end == -1 else end, channel)


def is_data_directory(path: Path) -> bool:
    return (path / "feats.scp").is_file() or (path / "wav.scp").is_file()


def directory_source(path: Path, options: ReadOptions) -> Source:
    for child in path.iterdir():
        if child.name in DESCRIPTIONS or child.name.startswith(("utt2", "spk2", "reco2")):
            note_input(child)
    if (path / "wav.scp").is_file() and (options.prefer_audio or not (path / "feats.scp").is_file()):
        entries = _audio_entries(path, options)
    else:
        entries = table_source(ReadSpecifier("scp", str(path / "feats.scp")), options).entries
    return Source(str(path), Entries(_with_missing(entries, path)), path, _frame_shift(path / "frame_shift"))


def _with_missing(entries: Iterator[Entry], path: Path) -> Iterator[Entry]:
    """A table that was cut short at a line's end shows only against utt2spk."""
    expected = dict.fromkeys(Rows.read(path / "utt2spk").values) if (path / "utt2spk").is_file() else {}
    for entry in entries:
        expected.pop(entry.id, None)
        yield entry
    for id in expected:
        yield Entry(id, Unusable("utt2spk lists it, but it has no data. Run utils/fix_data_dir.sh."), str(path))


def _frame_shift(path: Path) -> float | None:
    for _, line in read_lines(path) if path.is_file() else ():
        try:
            if 0 < float(line) < 10:
                return float(line)
        except ValueError:
            pass
        raise DataError(f"{path} holds '{line[:40]}'. It should hold seconds, such as 0.01.")
    return None


def _audio_entries(path: Path, options: ReadOptions) -> Iterator[Entry]:
    scp, segments = path / "wav.scp", path / "segments"
    recordings = Rows.read(scp)

    def clip(segment: Segment) -> Clip:
        if not (line := recordings.get(segment.recording)):
            raise DataError(f"wav.scp does not say where its recording {segment.recording} is. Add it.")
        channel = options.channel if segment.channel is None else segment.channel
        return Clip(recording_place(line, scp, options.commands), channel, segment.start, segment.end)

    def segment_clip(rows: Rows, id: str) -> Clip:
        return clip(Segment.parse(rows.get(id) or ""))

    if segments.is_file():
        rows = Rows.read(segments)
        return (Entry.found(id, str(segments), segment_clip, rows, id) for id in rows.values)
    return (Entry.found(id, str(scp), clip, Segment(id, 0, None, None)) for id in recordings.values)
