"""A table as a source: its records say where the recordings are."""

import collections
import functools
import itertools
import os
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..audio.files import EXTENSIONS, PLAIN, Clip
from ..core.reader import Record
from ..core.source import Entries, Entry, ReadOptions, Source
from ..errors import DataError
from ..files.paths import input_path
from ..files.places import Place
from .names import key_of, parts_of
from .segments import can_cut, segments_of, with_labels

#: Where corpora keep the files that their tables name: Common Voice, LJSpeech, TED-LIUM and others.
AUDIO_FOLDERS = (".", "clips", "wavs", "wav", "audio", "../sph")


def listing_source(path: Path, records: list[Record], options: ReadOptions) -> Source:
    """The utterances come recording by recording, in the order in which the table first names each."""
    by_name: dict[str, list[Record]] = {}
    for record in records:
        by_name.setdefault(str(record.audio), []).append(record)
    files = _Files(path if path.is_dir() else path.parent)

    def clip(name: str) -> Clip:
        return Clip(Place(input_path(files.find(name))), options.channel)

    def entries() -> Iterator[Entry]:
        for (name, own), id in zip(by_name.items(), _ids(list(by_name)), strict=True):
            yield from _utterances(Entry.found(id, str(path), clip, name), own)

    return Source(str(path), Entries(entries()))


def _utterances(recording: Entry, records: list[Record]) -> Iterator[Entry]:
    if can_cut(recording, records):
        entries = segments_of(recording, records)
    else:
        entries = [with_labels(recording, record) for record in records]
    for entry, record in zip(entries, records, strict=True):
        yield entry.replace(id="_".join(record.id.split()), recording=None) if record.id else entry


def _ids(names: list[str]) -> list[str]:
    """Each file's stem. If those are not all different, its path below the folder that holds them all."""
    paths = [parts_of(name) for name in names]
    if len({parts[-1] for parts in paths}) == len(paths):
        return [parts[-1] for parts in paths]
    levels = zip(*(parts[:-1] for parts in paths), strict=False)
    shared = len(list(itertools.takewhile(lambda folders: len(set(folders)) == 1, levels)))
    return ["-".join(parts[shared:]) for parts in paths]


class _Files:
    """Finds the file that a table names: from the table's folder, and failing that from the working directory."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._starts = [*filter(Path.is_dir, (folder / name for name in AUDIO_FOLDERS)), Path()]
        self._audio_in = functools.cache(_audio_in)

    def find(self, name: str) -> Path:
        spellings = dict.fromkeys([name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))])
        for start in self._starts:
            paths = [start / spelling.replace("\\", "/") for spelling in spellings]
            if exact := next(filter(os.path.isfile, paths), None):
                return exact
            for path in paths:
                if alike := self._audio_in(path.parent).get(key_of(parts_of(name)[-1:])):
                    return _only(alike, name)
        raise DataError(
            f"there is no recording '{name[:200]}' in {self._folder.absolute()} or the working directory. "
            "If the audio is elsewhere, name its folder, and pass this table as --text."
        )


def _audio_in(folder: Path) -> dict[str, list[Path]]:
    """A folder's audio files, by the key of their stem."""
    found = collections.defaultdict(list)
    with suppress(OSError, ValueError):
        for path in sorted(folder.iterdir()):
            if path.suffix.lower() in EXTENSIONS:
                found[key_of(parts_of(path.name))].append(path)
    return found


def _only(paths: list[Path], name: str) -> Path:
    """As in a folder, a plain file is taken before the one that it was made from."""
    paths = [path for path in paths if path.suffix.lower() in PLAIN] or paths
    if len(paths) > 1:
        raise DataError(f"'{name}' could be {paths[0]} or {paths[1]}. Give its extension.")
    return paths[0]
