"""The tables of a new data directory."""

import collections
import itertools
from pathlib import Path

import numpy as np

from ..core.source import Entry
from ..errors import warn
from ..files.text import words
from ..numerics import Array
from .datadir_carry import Contents, carry_tables
from .objects import encode_matrix
from .rows import write_table
from .writer import append


def cmvn_statistics(features: Array) -> Array:
    """(T, D) -> Kaldi's (2, D+1): the sums and the count; the sums of squares and zero."""
    statistics = np.zeros((2, features.shape[1] + 1))
    statistics[0, :-1] = features.sum(axis=0, dtype=np.float64)
    statistics[1, :-1] = np.einsum("td,td->d", features, features, dtype=np.float64)
    statistics[0, -1] = len(features)
    return statistics


class DirectoryTables:
    """Collects the rows of a data directory, then writes all its tables for the same utterances."""

    def __init__(self, staging: Path, final: Path, frame_shift: float | None = None) -> None:
        self.staging, self.final, self.frame_shift = staging, final, frame_shift
        self.tables: dict[str, dict[str, str]] = collections.defaultdict(dict)
        self.cmvn: dict[str, Array] = {}
        self.seconds: dict[str, float] = {}
        self.extracted = False

    def add(self, entry: Entry, location: str, statistics: Array, seconds: float | None) -> None:
        """An utterance's features. `seconds` is the length of the audio, if they were made from it."""
        frames = int(statistics[0, -1])
        speaker = self._add_rows(entry, {"feats.scp": location, "utt2num_frames": str(frames)})
        self.cmvn[speaker] = self.cmvn.get(speaker, 0) + statistics
        self.seconds[entry.id] = seconds or frames * (self.frame_shift or 0.01)
        self.extracted |= seconds is not None

    def add_recording(self, entry: Entry, path: Path, seconds: float) -> None:
        """An utterance that is now a recording of its own."""
        self._add_rows(entry, {"wav.scp": str(path), "utt2dur": f"{seconds:.6f}", "reco2dur": f"{seconds:.6f}"})
        self.seconds[entry.id], self.extracted = seconds, True

    def _add_rows(self, entry: Entry, rows: dict[str, str]) -> str:
        """Add these and the entry's labels, and return its speaker."""
        speaker = "_".join(words(entry.speaker or "")) or entry.id
        labels = {
            "utt2spk": speaker,
            "text": entry.text and " ".join(entry.text.split()),
            "utt2env": entry.environment and "_".join(words(entry.environment)),
        }
        for name, value in (labels | rows).items():
            if value is not None:
                self.tables[name][entry.id] = value
        return speaker

    def write(self, like: Path | None) -> None:
        """`like` is the data directory that the utterances came from."""
        ids, speakers = self.seconds, self.tables["utt2spk"]
        if any(speakers[a] > speakers[b] for a, b in itertools.pairwise(sorted(ids))):
            speakers = self._sortable_speakers()
        for name, table in self.tables.items():
            if len(table) == len(ids):
                write_table(self.staging / name, table)
            else:
                warn(f"Only {len(table)} of {len(ids)} utterances have a row for {name}; they are in {name}.partial.")
                write_table(self.staging / f"{name}.partial", table)
        groups = itertools.groupby(sorted(ids), key=speakers.__getitem__)
        write_table(self.staging / "spk2utt", {speaker: " ".join(members) for speaker, members in groups})
        if self.cmvn:
            self._write_cmvn()
        if self.frame_shift:
            (self.staging / "frame_shift").write_text(f"{self.frame_shift:g}\n")
        if like:
            carry_tables(like, self.staging, Contents(speakers, self.seconds, self.extracted, "wav.scp" in self.tables))

    def _write_cmvn(self) -> None:
        with (self.staging / "cmvn.ark").open("wb") as file:
            offsets = {key: append(file, key, encode_matrix(self.cmvn[key], "double")) for key in sorted(self.cmvn)}
        write_table(self.staging / "cmvn.scp", {key: f"{self.final / 'cmvn.ark'}:{at}" for key, at in offsets.items()})

    def _sortable_speakers(self) -> dict[str, str]:
        """Give each run of one speaker's utterances a name that sorts as they do."""
        true, renamed, cmvn = self.tables["utt2spk"], {}, {}
        for speaker, run in itertools.groupby(sorted(true), key=true.__getitem__):
            members = list(run)
            renamed.update(dict.fromkeys(members, members[0]))
            if self.cmvn:
                cmvn[members[0]] = self.cmvn[speaker]
        warn(
            "Kaldi needs utterance ids to sort as their speakers do, and these do not. So utt2spk names each run "
            "of a speaker after its first utterance; cmvn.scp still pools whole speakers, who are in utt2spk.true. "
            "To keep their names, start each id with its speaker."
        )
        self.tables["utt2spk"] = renamed
        self.tables["utt2spk.true"] = true
        self.cmvn = cmvn
        return renamed
