"""Works out what kind of input the user named. Lhotse is imported only for cuts."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..audio import files as audio
from ..core.files import PathLike
from ..core.source import Entry, InMemory, Reading, Source
from ..core.textfile import read_table, reading
from ..core.utterance import Utterance
from ..errors import DataError, some, warn
from ..kaldi import htk
from ..kaldi.datadir import directory_source, is_data_directory
from ..kaldi.specifiers import ReadSpecifier
from ..kaldi.tables import table_source
from ..kaldi.writer import is_key

#: A Kaldi two-column file, or the same as a dict.
Table = PathLike | Mapping[str, str]
LABEL_FILES = {"text": "text", "speaker": "utt2spk", "environment": "utt2env"}
KINDS = "a Kaldi table or data directory, a Lhotse cut manifest, or a folder of audio"


def open_source(source: Any, how: Reading, role: str = "the input", **tables: Table | None) -> Source:
    """Open any input. `tables` give text, speaker and environment, over those that it brings itself."""
    opened = (
        _from_name(os.fspath(source), how) if isinstance(source, str | os.PathLike) else _from_object(source, how, role)
    )
    if not opened.peek():
        raise DataError(f"{opened.name} holds no utterances. Check the path, or the step that wrote it.")
    for label, name in LABEL_FILES.items():
        table = tables.get(label)
        own = Path(opened.files[0], name) if opened.files else None
        if table is None and own and own.is_file():
            # The real speakers, where a directory of ours had to rename them for Kaldi's sake.
            table = true if (true := own.with_suffix(".true")).is_file() else own
        if table is not None:
            rows = read_table(table, single=label != "text")
            title = name if isinstance(table, Mapping) else str(table)
            opened.entries = _labelled(opened.entries, label, rows, title)
            opened.files += [] if isinstance(table, Mapping) else [title]
    return opened


def _labelled(entries: Iterator[Entry], label: str, rows: Mapping[str, Any], title: str) -> Iterator[Entry]:
    used, last = False, None
    for entry in entries:
        if (value := rows.get(entry.id)) is not None:
            setattr(entry, label, " ".join(value) if isinstance(value, list | tuple) else str(value))
            used = True
        last = entry.id
        yield entry
    if not used:
        warn(f"{title} names none of the utterances: it has {some(rows) or 'no ids'}, and the input has {last}.")


def _from_name(text: str, how: Reading) -> Source:
    path = Path(text)
    with reading(text):
        if text.startswith("htk:"):
            return htk.htk_source(Path(text.removeprefix("htk:")))
        if specifier := ReadSpecifier.parse("ark:-" if text == "-" else text):
            return table_source(specifier, how)
        if not text or not path.exists():
            raise DataError(f"'{text}' does not exist. Name {KINDS}.")
        if path.is_dir():
            if is_data_directory(path):
                return directory_source(path, how)
            if (path / "noisy.jsonl.gz").exists():
                raise DataError(
                    f"{path} holds both sides of a mix. Name {path / 'noisy.jsonl.gz'} or {path / 'clean.jsonl.gz'}."
                )
            found = audio.audio_source(path, how)
            return found if found.peek() else htk.htk_source(path)
    if path.suffix.lower() in audio.EXTENSIONS:
        return audio.audio_source(path, how)
    if path.suffix.lower() in htk.EXTENSIONS:
        return htk.htk_source(path)
    if path.name.lower().removesuffix(".gz").endswith((".json", ".jsonl")):
        from ..cuts.source import manifest_source

        return manifest_source(path, how)
    raise DataError(f"Cannot tell what {path} is. Name {KINDS}; for a table, add the prefix ark: or scp:.")


def _from_object(source: Any, how: Reading, role: str) -> Source:
    if isinstance(source, Mapping):
        return Source(role, (Entry(str(id), InMemory(matrix), role) for id, matrix in source.items()))
    if "lhotse" in sys.modules and isinstance(source, sys.modules["lhotse"].CutSet):
        from ..cuts.source import cuts_source

        return cuts_source(source, how, role)
    wrong = DataError(f"{role} is a {type(source).__name__}. Pass a CutSet, a dict of arrays, or the name of {KINDS}.")
    if not isinstance(source, Iterable):
        raise wrong

    def entries() -> Iterator[Entry]:
        for each in source:
            if not isinstance(each, Utterance):
                raise wrong
            yield Entry(each.id, InMemory(each.features), role, each.text, each.speaker, each.environment)

    return Source(role, entries())


def check_key(entry: Entry) -> None:
    """An id that Kaldi could not read back is refused before it is written."""
    if not is_key(entry.id):
        raise DataError(f"{entry.origin}: {entry.id[:80]!r} cannot be a Kaldi id. Rename it, without white space.")
