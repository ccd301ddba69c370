"""Works out what kind of input the user named. Lhotse is imported only for cuts."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

import numpy as np
from numpy.typing import ArrayLike

from ..audio import files as audio
from ..core.source import Entries, Entry, ReadOptions, Source
from ..errors import DataError, some, warn
from ..files.folders import files_below
from ..files.paths import PathLike, reading
from ..kaldi import htk
from ..kaldi.datadir import directory_source, is_data_directory
from ..kaldi.rows import Rows
from ..kaldi.specifiers import ReadSpecifier
from ..kaldi.tables import Table, alignment_source, read_labels, table_source
from ..utterances.data import InMemory
from ..utterances.utterance import Utterance

if TYPE_CHECKING:
    from lhotse import CutSet

LABEL_FILES = {"text": "text", "speaker": "utt2spk", "environment": "utt2env"}
#: A path or a Kaldi specifier, a CutSet, a dict from ids to (T, D) features, or the utterances that `read` yields.
SourceLike = Union[PathLike, "CutSet", Mapping[str, ArrayLike], Iterable[Utterance]]
KINDS = "a Kaldi table or data directory, a Lhotse cut manifest, or a folder of audio"


def open_source(source: Any, options: ReadOptions, role: str = "the input", **tables: Table | None) -> Source:
    """Open any input. `tables` give text, speaker and environment, over those that it brings itself."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    opened = _from_object(source, options, role) if name is None else _from_name(name, options)
    if next(opened.entries.peek(), None) is None:
        raise DataError(f"{opened.name} holds no utterances. Check the path, or the step that wrote it.")
    for label, file in LABEL_FILES.items():
        table = _own_table(name, file) if tables.get(label) is None else tables[label]
        if table is not None:
            rows = read_labels(table, single=label != "text")
            title = file if isinstance(table, Mapping) else str(table)
            opened = opened.with_entries(_labelled(opened.entries, label, rows, title))
    return opened


def open_alignments(alignments: Any, options: ReadOptions) -> Source:
    if isinstance(alignments, str | os.PathLike):
        return alignment_source(os.fspath(alignments), options)
    name = "the alignments"
    return Source(
        name, Entries(Entry(id, InMemory(np.asarray(states, np.int32)), name) for id, states in alignments.items())
    )


def _own_table(folder: str | None, name: str) -> str | None:
    """Where a directory of ours had to rename its speakers for Kaldi's sake, the real ones are in utt2spk.true."""
    paths = (f"{folder.removeprefix('htk:')}/{name}{end}" for end in (".true", "")) if folder else ()
    return next(filter(os.path.isfile, paths), None)


def _labelled(entries: Iterator[Entry], label: str, rows: Rows, title: str) -> Iterator[Entry]:
    used, last = False, None
    for entry in entries:
        used, last = used or entry.id in rows.values, entry.id
        value: Any = rows.values.get(entry.id)
        if entry.id in rows.faults:
            yield entry.marked_bad(rows.faults[entry.id])
        elif value is None:
            yield entry
        else:
            yield entry.replace(**{label: " ".join(value) if isinstance(value, list | tuple) else str(value)})
    if not used:
        warn(f"{title} names none of the utterances: it has {some(rows.values) or 'no ids'}, and the input has {last}.")


def _from_name(text: str, options: ReadOptions) -> Source:
    if specifier := ReadSpecifier.parse("ark:-" if text == "-" else text):
        return table_source(specifier, options)
    path = Path(text.removeprefix("htk:"))
    with reading(path):
        if text.startswith("htk:"):
            return _from_htk_folder(path, files_below(path)) if path.is_dir() else htk.list_source(path)
        if not text or not path.exists():
            raise DataError(f"'{text}' does not exist. Name {KINDS}.")
        return _from_folder(path, options) if path.is_dir() else _from_file(path, options)


def _from_folder(path: Path, options: ReadOptions) -> Source:
    if is_data_directory(path):
        return directory_source(path, options)
    if (path / "noisy.jsonl.gz").exists():
        raise DataError(
            f"{path} holds both sides of a mix. Name {path / 'noisy.jsonl.gz'} or {path / 'clean.jsonl.gz'}."
        )
    if any(path.glob("cuts.[0-9]*.jsonl*")):
        from ..manifests.source import shar_source

        return shar_source(path, options)
    files = files_below(path)
    return audio.folder_source(path, files, options) or _from_htk_folder(path, files)


def _from_htk_folder(folder: Path, files: list[Path]) -> Source:
    if source := htk.folder_source(folder, files):
        return source
    if not files:
        return Source(str(folder), Entries([]))
    if inner := sorted(filter(is_data_directory, {path.parent for path in files} - {folder})):
        raise DataError(f"{folder} is not a data directory itself. Name one of those in it: {some(map(str, inner))}")
    kinds = some(sorted({path.suffix or path.name for path in files}), 8)
    raise DataError(f"{folder} holds no audio, HTK files, feats.scp or wav.scp, only {kinds}. Check the path.")


def _from_file(path: Path, options: ReadOptions) -> Source:
    if path.suffix.lower() in audio.EXTENSIONS:
        return audio.file_source(path, options)
    if path.suffix.lower() in htk.EXTENSIONS:
        return htk.list_source(path)
    if path.name.lower().removesuffix(".gz").endswith((".json", ".jsonl")):
        from ..manifests.source import manifest_source

        return manifest_source(path, options)
    if path.suffix.lower() == ".tar":
        raise DataError(
            f"{path} is a tar file. For Lhotse Shar, name its folder. WebDataset holds pickles, which can run "
            "code: if you trust it, pass CutSet.from_webdataset(...) in Python."
        )
    raise DataError(f"Cannot tell what {path} is. Name {KINDS}; for a table, add the prefix ark: or scp:.")


def _from_object(source: Any, options: ReadOptions, role: str) -> Source:
    if isinstance(source, Mapping):
        return Source(role, Entries(Entry(str(id), InMemory(matrix), role) for id, matrix in source.items()))
    if "lhotse" in sys.modules and isinstance(source, sys.modules["lhotse"].CutSet):
        from ..manifests.source import cuts_source

        return cuts_source(source, options, role)
    wrong = DataError(f"{role} is a {type(source).__name__}. Pass a CutSet, a dict of arrays, or the name of {KINDS}.")
    if not isinstance(source, Iterable):
        raise wrong

    def entry(utterance: object) -> Entry:
        if not isinstance(utterance, Utterance):
            raise wrong
        return Entry(
            utterance.id, InMemory(utterance.features), role, utterance.text, utterance.speaker, utterance.environment
        )

    return Source(role, Entries(map(entry, source)))
