"""Kaldi data directories as sources, and the tables of a new one."""

import dataclasses
import itertools
import math
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ..audio.files import AudioFile, decode
from ..core.source import Audio, Entry, Reading, Source, Unusable
from ..core.textfile import read_lines, read_table, words, write_table
from ..errors import DataError, warn
from ..numerics import Array
from .objects import encode_matrix
from .specifiers import ReadSpecifier
from .streams import command_output, refuse_command, resolve
from .tables import table_source
from .writer import append

PER_UTTERANCE = ("segments", "utt2dur", "utt2lang", "utt2uniq", "utt2warp", "vad.scp")
PER_RECORDING = ("wav.scp", "reco2file_and_channel", "reco2dur")
PER_SPEAKER = ("spk2gender", "spk2warp")
WHOLE = ("stm", "glm", "ctm")


@dataclasses.dataclass(frozen=True)
class AudioCommand(Audio):
    command: str
    channel: int | None = None
    start: float = 0.0
    end: float | None = None

    def size(self) -> int:
        return 1000 if self.end is None else int(100 * (self.end - self.start))

    def read(self) -> tuple[Array, int]:
        return decode(command_output(self.command), f"'{self.command}'", self.channel, self.start, self.end)


def is_data_directory(path: Path) -> bool:
    return (path / "feats.scp").is_file() or (path / "wav.scp").is_file()


def directory_source(path: Path, how: Reading) -> Source:
    if (path / "wav.scp").is_file() and (how.prefer_audio or not (path / "feats.scp").is_file()):
        entries = _audio_entries(path, how)
    else:
        entries = table_source(ReadSpecifier("scp", str(path / "feats.scp")), how).entries
    return Source(str(path), _with_missing(entries, path), [str(path)], path, _frame_shift(path / "frame_shift"))


def _with_missing(entries: Iterator[Entry], path: Path) -> Iterator[Entry]:
    """A table that was cut short at a line's end shows only against utt2spk."""
    expected = dict.fromkeys(read_table(path / "utt2spk")) if (path / "utt2spk").is_file() else {}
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


def _audio_entries(path: Path, how: Reading) -> Iterator[Entry]:
    scp, segments = path / "wav.scp", path / "segments"
    recordings = read_table(scp)

    def audio(recording: str, channel: int | None, start: float = 0.0, end: float | None = None) -> Audio:
        location = recordings[recording]
        if not location.endswith("|"):
            return AudioFile(resolve(location, scp), channel, start, end)
        if not how.allow_commands:
            raise refuse_command(f"{scp}: recording {recording}", location)
        return AudioCommand(location, channel, start, end)

    if not segments.is_file():
        yield from (Entry(id, audio(id, how.channel), str(scp)) for id in recordings)
        return
    for id, line in read_table(segments).items():
        try:
            recording, first, last, *rest = words(line)
            start, end, channel = float(first), float(last), int(rest[0]) if rest else how.channel
            if not (math.isfinite(start + end) and start >= 0 and (end > start or end == -1)):
                raise ValueError(line)
        except ValueError:
            raise DataError(
                f"{segments}: utterance {id} has '{line[:80]}'. Expected a recording, a start and a later end."
            ) from None
        if recording not in recordings:
            yield Entry(id, Unusable(f"its recording {recording} is not in wav.scp. Add it."), str(segments))
        else:
            yield Entry(id, audio(recording, channel, start, None if end == -1 else end), str(segments))


def cmvn_statistics(features: Array) -> Array:
    """(T, D) -> Kaldi's (2, D+1): the sums and the count; the sums of squares and zero."""
    statistics = np.zeros((2, features.shape[1] + 1))
    statistics[0, :-1] = features.sum(axis=0, dtype=np.float64)
    statistics[1, :-1] = np.einsum("td,td->d", features, features, dtype=np.float64)
    statistics[0, -1] = len(features)
    return statistics


class DirectoryTables:
    """Collects the rows of a data directory, then writes all its tables for the same utterances."""

    def __init__(self, staging: Path, final: Path) -> None:
        self.staging, self.final = staging, final
        self.tables: dict[str, dict[str, str]] = {
            name: {} for name in ("feats.scp", "utt2num_frames", "utt2spk", "text", "utt2env")
        }
        self.cmvn: dict[str, Array] = {}

    def add(self, entry: Entry, location: str, statistics: Array) -> None:
        speaker = "_".join(words(entry.speaker or "")) or entry.id
        environment = entry.environment and "_".join(words(entry.environment))
        text = entry.text and " ".join(entry.text.split())
        for table, value in zip(
            self.tables.values(), (location, str(int(statistics[0, -1])), speaker, text, environment), strict=True
        ):
            if value is not None:
                table[entry.id] = value
        self.cmvn[speaker] = self.cmvn.get(speaker, 0) + statistics

    def write(self, frame_shift: float | None, like: Path | None) -> None:
        ids, speakers = self.tables["feats.scp"], self.tables["utt2spk"]
        if any(speakers[a] > speakers[b] for a, b in itertools.pairwise(sorted(ids))):
            speakers = self._sortable_speakers()
        for name, table in self.tables.items():
            if len(table) == len(ids):
                write_table(self.staging / name, table)
            elif table:
                warn(f"Only {len(table)} of {len(ids)} utterances have a row for {name}; they are in {name}.partial.")
                write_table(self.staging / f"{name}.partial", table)
        groups = itertools.groupby(sorted(ids), key=speakers.__getitem__)
        write_table(self.staging / "spk2utt", {speaker: " ".join(members) for speaker, members in groups})
        with (self.staging / "cmvn.ark").open("wb") as file:
            offsets = {key: append(file, key, encode_matrix(self.cmvn[key], "double")) for key in sorted(self.cmvn)}
        write_table(self.staging / "cmvn.scp", {key: f"{self.final / 'cmvn.ark'}:{at}" for key, at in offsets.items()})
        if frame_shift:
            (self.staging / "frame_shift").write_text(f"{frame_shift:g}\n")
        if like:
            self._copy_tables(like)

    def _sortable_speakers(self) -> dict[str, str]:
        """Give each run of one speaker's utterances a name that sorts as they do."""
        true, renamed, cmvn = self.tables["utt2spk"], {}, {}
        for speaker, run in itertools.groupby(sorted(true), key=true.__getitem__):
            members = list(run)
            renamed.update(dict.fromkeys(members, members[0]))
            cmvn[members[0]] = self.cmvn[speaker]
        warn(
            "Kaldi needs utterance ids to sort as their speakers do, and these do not. So utt2spk names each run "
            "of a speaker after its first utterance; cmvn.scp still pools whole speakers, who are in utt2spk.true. "
            "To keep their names, start each id with its speaker."
        )
        self.tables["utt2spk"], self.tables["utt2spk.true"], self.cmvn = renamed, true, cmvn
        return renamed

    def _copy_tables(self, like: Path) -> None:
        def copy(name: str, keys: Mapping[str, object]) -> Mapping[str, str]:
            table = read_table(like / name) if (like / name).is_file() else {}
            if not table or any(key not in table for key in keys):
                return {}
            kept = {key: table[key] for key in keys}
            if name == "wav.scp":
                kept = {key: at if at.endswith("|") else resolve(at, like / name) for key, at in kept.items()}
            write_table(self.staging / name, kept)
            return kept

        recordings: Mapping[str, object] = self.tables["feats.scp"]
        for name in PER_UTTERANCE:
            if (rows := copy(name, self.tables["feats.scp"])) and name == "segments":
                recordings = dict.fromkeys(row.split(" ")[0].split("\t")[0] for row in rows.values())
        for name in PER_RECORDING:
            copy(name, recordings)
        if not (self.staging / "wav.scp").exists():
            (self.staging / "segments").unlink(missing_ok=True)  # Kaldi rejects them on their own
        for name in PER_SPEAKER:
            copy(name, self.cmvn)
        for name in WHOLE:
            if (like / name).is_file():
                shutil.copyfile(like / name, self.staging / name)
