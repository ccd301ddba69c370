"""Where features go."""

import functools
import io
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..core.source import Entry
from ..errors import OutputError, Unwritable
from ..features.frontend import Frontend
from ..files.atomic import atomic_directory, flush_to_disk
from ..files.paths import writing
from ..inputs.loading import Loaded
from ..inputs.opening import Input
from ..kaldi import htk
from ..kaldi.datadir_carry import still_valid
from ..kaldi.datadir_writer import DirectoryTables, cmvn_statistics
from ..kaldi.objects import Encoding, encode_matrix, read_matrix
from ..kaldi.specifiers import WriteSpecifier
from ..kaldi.writer import append, is_key, open_table
from ..numerics import Array
from ..utterances.data import Unusable


@dataclass(frozen=True)
class Destination:
    """Workers encode each utterance, and may refuse it. They pack each batch, whose items are written in order."""

    encode: Callable[[Loaded, Array], Any]
    write: Callable[[Any], object]
    pack: Callable[[list[Any]], list[Any]] = list


@contextmanager
def open_destination(name: str, source: Input, compress: bool) -> Iterator[Destination]:
    specifier = WriteSpecifier.parse(name)
    if compress and (name.startswith("htk:") or (specifier and specifier.text)):
        raise OutputError(f"{name} cannot be compressed. Leave out --compress, or write a binary archive.")
    encoding: Encoding = "compressed" if compress else "text" if specifier and specifier.text else "binary"
    if specifier:
        with open_table(specifier) as write:
            yield Destination(
                lambda loaded, matrix: (_key(loaded.entry), encode_matrix(matrix, encoding)), lambda item: write(*item)
            )
    elif name.startswith("htk:"):
        with atomic_directory(name.removeprefix("htk:"), "folder of HTK files") as staging:
            yield _htk_folder(staging, _frame_shift(source) or 0.01)
    elif not name or name.lower().endswith((".jsonl", ".jsonl.gz", ".json")) or ":" in name.partition("/")[0][2:]:
        raise OutputError(f"Cannot write '{name}'. Name a wspecifier such as ark:out.ark, or a directory.")
    else:
        with (
            atomic_directory(name, "data directory", still_valid) as staging,
            _data_directory(staging, Path(name).resolve(), source, encoding) as destination,
        ):
            yield destination


def _key(entry: Entry) -> str:
    """An id that Kaldi could not read back is refused before it is written."""
    if not is_key(entry.id):
        raise Unwritable(f"{entry.origin}: {entry.id[:80]!r} cannot be a Kaldi id. Rename it, without white space.")
    return entry.id


def file_name(entry: Entry, suffix: str) -> str:
    name = _key(entry) + suffix
    if "/" in name or "\\" in name or name.startswith(".") or len(name.encode()) > 255:
        raise Unwritable(f"{entry} cannot name a {suffix} file. Give it a short id, without slashes or a leading dot.")
    return name


def labels_of(entry: Entry) -> Entry:
    """What a worker sends back of an entry."""
    return Entry(_key(entry), Unusable("written"), entry.origin, entry.text, entry.speaker, entry.environment)


def _frame_shift(source: Input) -> float | None:
    first = source.source.first()
    named = source.frontend.frame_shift if source.frontend else None
    if first is None or first.is_audio:
        return named
    if isinstance(first.data, htk.HtkFile) and first.data.size():
        return first.data.header()[2]
    return (first.cut.frame_shift if first.cut else source.source.frame_shift) or named


def _htk_folder(staging: Path, default_shift: float) -> Destination:
    def encode(loaded: Loaded, matrix: Array) -> tuple[str, bytes]:
        entry, name = loaded.entry, file_name(loaded.entry, ".htk")
        if matrix.shape[1] > htk.MAX_DIM:
            raise OutputError(f"An HTK file holds at most {htk.MAX_DIM} dimensions. Write a Kaldi archive.")
        shift, kind = entry.data.header()[2:] if isinstance(entry.data, htk.HtkFile) else (default_shift, htk.USER)
        return name, htk.encode_htk(matrix, shift, kind)

    def write(item: tuple[str, bytes]) -> None:
        with (staging / item[0]).open("xb") as file:  # ids may differ only in case; the disk may not
            file.write(item[1])

    return Destination(encode, write)


class _Row(NamedTuple):
    """One utterance of a data directory."""

    entry: Entry
    #: The encoded matrix, or the archive and the offset at which a worker has stored it.
    matrix: bytes | tuple[str, int]
    statistics: Array
    seconds: float | None
    cut: Any


def _row(encoding: Encoding, frontend: Frontend | None, loaded: Loaded, matrix: Array) -> _Row:
    entry, data, cut = loaded.entry, encode_matrix(matrix, encoding), None
    if encoding == "compressed":
        matrix = read_matrix(io.BufferedReader(io.BytesIO(data)))
    if entry.cut is not None:
        from ..manifests.writer import check_writable, with_features

        cut = with_features(entry, len(matrix), matrix.shape[1], frontend if entry.is_audio else None)
        check_writable(cut)
    return _Row(labels_of(entry), data, cmvn_statistics(matrix), loaded.seconds, cut)


def _in_own_archive(staging: Path, final: Path, rows: list[_Row]) -> list[_Row]:
    """Remote workers write an archive, and send places in it. A task that is run again gets a file of its own."""
    name = f"feats.{uuid.uuid4().hex}.ark"
    with writing(final / name), (staging / name).open("wb") as file:
        offsets = [append(file, row.entry.id, row.matrix) for row in rows if isinstance(row.matrix, bytes)]
        flush_to_disk(file)
    return [row._replace(matrix=(name, offset)) for row, offset in zip(rows, offsets, strict=True)]


@contextmanager
def _data_directory(staging: Path, final: Path, source: Input, encoding: Encoding) -> Iterator[Destination]:
    def write(row: _Row) -> None:
        stored = row.matrix
        name, offset = ("feats.ark", append(archive, row.entry.id, stored)) if isinstance(stored, bytes) else stored
        used.add(name)
        tables.add(row.entry, location := f"{final / name}:{offset}", row.statistics, row.seconds)
        if row.cut is not None:
            write_cut(at_location(row.cut, location))

    tables = DirectoryTables(staging, final, _frame_shift(source))
    used = set[str]()
    first = source.source.first()
    with ExitStack() as stack:
        archive = stack.enter_context((staging / "feats.ark").open("wb"))
        if first and first.cut is not None:
            from ..manifests.writer import at_location, open_manifest

            write_cut = stack.enter_context(open_manifest(staging, final, "cuts.jsonl.gz"))
        pack = functools.partial(_in_own_archive, staging, final) if source.job.workers.remote else list
        yield Destination(functools.partial(_row, encoding, source.frontend), write, pack)
    for path in staging.glob("feats*.ark"):
        if path.name not in used:
            path.unlink()
    tables.write(source.source.directory)
