"""Kaldi's tables as sources: of features or audio, of alignments, and of labels."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from ..audio.files import Clip
from ..core.source import Entries, Entry, ReadOptions, Source
from ..errors import DataError
from ..files.paths import PathLike
from ..files.text import decode_lines, read_lines, words
from ..utterances.data import Data
from .archives import alignment_entries, utterance_entries
from .rows import Rows
from .specifiers import Location, ReadSpecifier, split_specifier
from .stored import StoredIntegers, StoredMatrix, holds_audio, place_of, recording_place
from .streams import is_file, name_of, open_input

#: A file of labels or its specifier, or a dict by id.
Table = PathLike | Mapping[str, str]


def table_source(specifier: ReadSpecifier, options: ReadOptions) -> Source:
    location = specifier.location
    entries = utterance_entries(location, options) if specifier.kind == "ark" else _script(location, options)
    return Source(name_of(location), Entries(entries), permissive=specifier.permissive)


def alignment_source(text: str, options: ReadOptions) -> Source:
    """A table of integer vectors, as entries that hold them."""

    def vector(line: str, listed_in: Path | None) -> Data:
        return StoredIntegers(place_of(Location.parse(line), listed_in, options.commands))

    specifier = ReadSpecifier.parse(text) or ReadSpecifier("ark", text)
    location = specifier.location
    entries = alignment_entries(location) if specifier.kind == "ark" else _script_entries(location, vector)
    return Source(name_of(location), Entries(entries), permissive=specifier.permissive)


def read_labels(table: Table, single: bool = False) -> Rows:
    """Text such as utt2spk, under any specifier. With `single`, each value is exactly one word."""
    if isinstance(table, Mapping):
        return Rows(table)
    name, lines = table_lines(table)
    return Rows.parse(lines, name, single)


def table_lines(table: PathLike, strip: bool = True) -> tuple[str, list[tuple[int, str]]]:
    """What to call a file or a specifier, and its numbered lines."""
    specifier = ReadSpecifier.parse(str(table)) if split_specifier(str(table)) else None
    if specifier is None:  # a bare name is never a command, whatever it ends in
        return str(table), list(read_lines(table, strip))
    with open_input(specifier.location) as stream:
        return name_of(specifier.location), list(decode_lines(stream, specifier.location, strip))


def _script(location: str, options: ReadOptions) -> Iterator[Entry]:
    """An scp does not say whether it lists matrices or recordings. The first entry that can be read shows it."""
    lists_audio = None

    def data(line: str, listed_in: Path | None) -> Data:
        nonlocal lists_audio
        if lists_audio is None:
            lists_audio = holds_audio(StoredMatrix.at(line, listed_in, options.commands).place)
        if lists_audio:
            return Clip(recording_place(line, listed_in, options.commands), options.channel)
        return StoredMatrix.at(line, listed_in, options.commands)

    return _script_entries(location, data)


def _script_entries(location: str, data_at: Callable[[str, Path | None], Data]) -> Iterator[Entry]:
    listed_in = Path(location) if is_file(location) else None

    def data(number: int, rest: list[str]) -> Data:
        if not rest:
            raise DataError(f"line {number} holds only the id. Add a location.")
        return data_at(rest[0], listed_in)

    with open_input(location) as stream:
        for number, line in decode_lines(stream, location):
            key, *rest = words(line, 1)
            yield Entry.found(key, name_of(location), data, number, rest)
