"""Audio files, with the transcripts that lie among them."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ..audio import files as audio
from ..core.reader import Record
from ..core.source import Entry, ReadOptions, Source
from ..errors import DataError, warn
from ..progress import log
from .document import Document
from .labelling import Labels
from .names import Names, file_of
from .segments import can_cut, merged, segments_of, with_labels
from .transcripts import is_librispeech, records_of, records_of_one

#: Files that name their recordings. Where several kinds describe one recording, the earliest here counts.
TABLES: list[Callable[[str], bool]] = [
    lambda name: name == "metadata.csv",
    lambda name: name == "metadata.tsv",
    lambda name: name == "metadata.jsonl",
    is_librispeech,
    lambda name: name.endswith(".stm"),
]
#: Files that have their recording's name, in the same order of preference.
COMPANIONS = (".vtt", ".srt", ".txt", ".lab")
#: As in talk.en.vtt and talk.pt-BR.srt.
LANGUAGE = re.compile(r"\.[a-z]{2,3}(-\w+)?$")
Find = Callable[[Entry], list[Record]]


def audio_folder_source(folder: Path, files: list[Path], options: ReadOptions) -> Source | None:
    source = audio.folder_source(folder, files, options)
    return source and _transcribed(source, files, options)


def audio_file_source(path: Path, options: ReadOptions) -> Source:
    beside = [path.with_suffix(suffix) for suffix in (".stm", *COMPANIONS)]
    return _transcribed(audio.file_source(path, options), list(filter(Path.is_file, beside)), options)


def folder_records(files: list[Path]) -> list[Record]:
    """Of a folder that holds transcripts apart from their recordings."""
    by_name: dict[str, list[Record]] = {}
    for paths in _tables(files):
        by_name = Labels("", (record for path in paths for record in _table_records(path))).by_name | by_name
    for name, path in _companions(files).items():
        by_name.setdefault(name, [dataclasses.replace(record, audio=name) for record in records_of_one(path)])
    return [record for records in by_name.values() for record in records]


def _transcribed(source: Source, files: list[Path], options: ReadOptions) -> Source:
    """Nobody asked for these files, so one that cannot be read gets a warning, and its recordings stay usable."""
    entries = list(source.entries)
    tables = []
    for paths in _tables(files):
        records = [record for path in paths for record in _or_warning(_table_records, path)]
        tables.append(Labels(str(paths[0]), records, entries))
    finders = [*(table.of for table in tables), _companion_finder(files, entries)]
    labelled = [part for entry in entries for part in _with_transcript(entry, finders, cut=not options.copying)]
    for table in tables:
        if table.by_name and not table.used and not options.copying:
            name = Path(next(iter(table.by_name))).name
            warn(f"{table.title} names none of the recordings: it has {name!r}, and the folder has {entries[0].id}.")
    if count := sum(entry.text is not None for entry in labelled):
        log.info("Found transcripts for %d of the %d utterances of %s.", count, len(labelled), source.name)
    return source.with_entries(labelled)


def _with_transcript(entry: Entry, finders: Iterable[Find], cut: bool) -> list[Entry]:
    for find in finders:
        records = find(entry)
        if cut and can_cut(entry, records) and not all(record.fault for record in records):
            return segments_of(entry, records)
        if record := merged(entry, records):
            if record.fault:
                warn(f"{entry} goes without its transcript. {record.fault}")
                break
            entry = with_labels(entry, record)
        if entry.text is not None:
            break
    return [entry]


def _or_warning(read: Callable[[Path], Iterable[Record]], path: Path) -> list[Record]:
    try:
        return list(read(path))
    except DataError as error:
        warn(f"The transcripts in {path} are not used. {error}")
        return []


def _tables(files: list[Path]) -> Iterator[list[Path]]:
    named = [(path.name.lower(), path) for path in files if path.suffix.lower() not in audio.EXTENSIONS]
    for is_kind in TABLES:
        if paths := [path for name, path in named if is_kind(name) and not name.startswith(".")]:
            yield paths


def _table_records(path: Path) -> Iterator[Record]:
    """Its names start from its own folder. An STM file of one recording may call it otherwise than the disk does."""
    records = records_of(Document.read(path))
    is_companion = (
        path.suffix.lower() == ".stm"
        and len({record.audio for record in records}) == 1
        and any(path.with_suffix(suffix).exists() for suffix in audio.EXTENSIONS)
    )
    for record in records:
        name = path.stem if is_companion else record.audio
        yield dataclasses.replace(record, audio=str(path.absolute().parent / name), id=None)


def _companions(files: list[Path]) -> dict[str, Path]:
    """By the path that the recording would have, without its extension."""
    found = [path for path in files if path.suffix.lower() in COMPANIONS and not path.name.startswith(".")]
    found = [path for path in found if not is_librispeech(path.name)]
    found.sort(key=lambda path: COMPANIONS.index(path.suffix.lower()), reverse=True)
    companions = {str(path.absolute().with_suffix("")): path for path in found}
    translations: dict[str, list[Path]] = {}
    for name, path in companions.items():
        if path.suffix.lower() in (".vtt", ".srt") and LANGUAGE.search(name):
            translations.setdefault(LANGUAGE.sub("", name), []).append(path)
    return {name: paths[0] for name, paths in translations.items() if len(paths) == 1} | companions


def _companion_finder(files: list[Path], entries: list[Entry]) -> Find:
    companions = _companions(files)
    names = Names(companions, entries)

    def find(entry: Entry) -> list[Record]:
        if not companions or not (file := file_of(entry)):
            return []
        beside = str(Path(file).with_suffix(""))
        name = beside if beside in companions else names.find(entry)
        return _or_warning(records_of_one, companions[name]) if name else []

    return find
