"""Which other files a new data directory takes: from its source, and from the directory that it replaces."""

import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ..errors import DataError, some, warn
from ..files.atomic import MARKER
from ..files.paths import input_path, reading
from ..files.text import words
from .datadir import Segment
from .rows import Rows, write_table
from .specifiers import Location

#: Files that no one id owns a line of.
WHOLE = re.compile(r"(.*\.)?(stm|glm|ctm|rttm|uem)")
#: Files that follow from the features, and are not made anew here.
OF_FEATURES = re.compile(r"(feats|cmvn).*|.*_shape|.*\.ark|frame_shift|utt2num_frames")
#: Kaldi's scripts make these again when they are missing.
SPLIT = re.compile(r"split\d+(utt)?")
#: What Kaldi's scripts work out from a directory's contents.
DERIVED = re.compile(r"(utt|reco)2dur|reco2num_frames|vad\.scp|cmvn.*|frame_shift")
#: The tables that Kaldi's validator holds against the others.
CHECKED = re.compile(r"(utt|spk|reco)2.*|text|segments|wav\.scp")
BACKUP = ".backup"


@dataclass(frozen=True)
class Contents:
    """What the new directory holds. Each mapping is by utterance."""

    speakers: Mapping[str, str]
    seconds: Mapping[str, float]
    #: Whether the features were made from audio, so that the source's frames say nothing about ours.
    extracted: bool
    #: Whether each utterance is now a recording of its own, so that the source's segments no longer hold.
    recorded: bool = False


def carry_tables(source: Path, new: Path, contents: Contents) -> None:
    """Copy the source's tables, for the utterances that were written, and name every file that is not copied."""
    recut = contents.recorded and (source / "segments").is_file()
    segments = None if recut else _segments(source, contents)
    recordings = None
    if segments is not None:
        recordings = {words(row)[0] for row in segments.values()} or set(contents.speakers)
    owners = _owners(source, contents, recordings)
    left_out = []
    for path in sorted(source.iterdir()):
        name = path.name
        if (new / name).exists() or name in (MARKER, BACKUP, "utt2spk.true") or SPLIT.fullmatch(name):
            continue
        if path.suffix == ".wav" and path.stem in contents.speakers:
            continue  # no table, but a recording as wav: writes them
        if WHOLE.fullmatch(name) and recut and not name.endswith("glm"):
            left_out.append(name)  # its times are those of the old recordings
        elif path.is_file() and WHOLE.fullmatch(name):
            with reading(path):
                shutil.copyfile(path, new / name)
        elif name == "segments" and segments:
            write_table(new / name, segments)
        elif name != "segments" and (rows := _rows_for(path, owners, contents.extracted)):
            write_table(new / name, rows)
        elif not re.fullmatch(r"feats.*\.ark", name):
            left_out.append(name)
    if left_out:
        warn(
            f"These files of {source} are left out: {some(left_out, 30)}. Each describes the old data, or "
            "lacks a valid line for some utterance, speaker or recording. Copy what you need."
        )


def _table(path: Path) -> Rows:
    """Empty if the file is missing, or is no table."""
    try:
        return Rows.read(path) if path.is_file() else Rows({})
    except DataError:
        return Rows({})


def _segments(source: Path, contents: Contents) -> dict[str, str] | None:
    """Rows that pass Kaldi's validator. Empty if the source has none, and None if they cannot be made to."""
    if not (source / "segments").is_file():
        return {}
    rows = _table(source / "segments")
    recordings = _table(source / "wav.scp")
    valid = {}
    for id, seconds in contents.seconds.items():
        try:
            segment = Segment.parse(line := rows.get(id) or "")
            if segment.channel is not None or not recordings.get(segment.recording):
                return None
        except DataError:
            return None
        valid[id] = line if segment.end else " ".join([*words(line)[:2], f"{segment.start + seconds:.6f}"])
    return valid


def _owners(source: Path, contents: Contents, recordings: set[str] | None) -> dict[str, dict[str, set[str]]]:
    """For each kind of table, the ids that the new one needs, and the ids of the source that each stands for."""
    old_speakers = _table(source / "utt2spk").values
    speakers = dict[str, set[str]]()
    for id, speaker in contents.speakers.items():
        speakers.setdefault(speaker, set()).add(old_speakers.get(id, speaker))
    return {
        "utt": {id: {id} for id in contents.speakers},
        "spk": speakers,
        "reco": {id: {id} for id in recordings or ()},
    }


def _rows_for(path: Path, owners: dict[str, dict[str, set[str]]], extracted: bool) -> dict[str, str] | None:
    """A table's rows for the new directory, by whichever kind of id its name or its lines show."""
    if OF_FEATURES.fullmatch(path.name) or (extracted and path.name == "vad.scp"):
        return None
    table = _table(path)
    kind = "reco" if path.name == "wav.scp" else path.name.partition("2")[0]
    for wanted in [owners[kind]] if kind in owners else owners.values():
        try:
            values = {id: {table.get(old_id) for old_id in old} for id, old in wanted.items()}
            if values and all(len(found) == 1 and None not in found for found in values.values()):
                rows = {id: str(found.pop()) for id, found in values.items()}
                return {id: _absolute(row, path) for id, row in rows.items()} if path.suffix == ".scp" else rows
        except DataError:
            continue
    return None


def _absolute(row: str, scp: Path) -> str:
    location = Location.parse(row)
    if location.is_command:
        return row
    path = input_path(location.path, scp)
    if len(words(row)) != 1 and not os.path.isfile(path):  # noqa: PTH113  it never raises
        return row
    return path + row.removeprefix(location.path)


def still_valid(new: Path, added: list[Path]) -> list[Path]:
    """Of the files that others added to the old directory, those that suit the new. The rest go to .backup."""

    def column(path: Path, number: int = 0) -> set[bytes]:
        """These are outputs, and so are read past the guard on inputs."""
        return {word for line in path.read_bytes().splitlines() for word in line.split()[number : number + 1]}

    utterances = recordings = column(new / "utt2spk")
    for path in [*added, new / "segments"]:
        if path.name == "segments" and path.is_file():
            recordings = column(path, 1) if column(path) == utterances else set()
    ids = {"spk": column(new / "spk2utt"), "rec": recordings, "wav": recordings}

    def is_stale(path: Path) -> bool:
        if DERIVED.fullmatch(path.name):
            return True
        return bool(CHECKED.fullmatch(path.name)) and column(path) != ids.get(path.name[:3], utterances)

    stale = [path for path in added if path.is_file() and is_stale(path)]
    if stale:
        (new / BACKUP).mkdir()
        for path in stale:
            shutil.copyfile(path, new / BACKUP / path.name)
        warn(f"These files describe the old contents, and are moved to {BACKUP}: {some(path.name for path in stale)}")
    return [path for path in added if path not in stale and not SPLIT.fullmatch(path.name)]
