"""Where features go. A destination's encoder runs on the workers, and its writer takes their results in order."""

import dataclasses
import io
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..core.files import atomic_directory, flush_to_disk, writing
from ..core.source import Audio, Entry
from ..errors import OutputError
from ..kaldi import htk
from ..kaldi.datadir import DirectoryTables, cmvn_statistics
from ..kaldi.objects import Encoding, encode_matrix, read_matrix
from ..kaldi.specifiers import WriteSpecifier
from ..kaldi.streams import is_file
from ..kaldi.writer import append, open_table
from ..numerics import Array
from .feed import Feed


@dataclasses.dataclass(frozen=True)
class Destination:
    encode: Callable[[dict[str, Array]], dict[str, Any]]
    write: Callable[[Entry, Any], object]


def output_paths(name: str) -> list[str]:
    if specifier := WriteSpecifier.parse(name):
        return [each for each in (specifier.ark, specifier.scp) if each and is_file(each)]
    return [name.removeprefix("htk:")]


@contextmanager
def open_destination(name: str, feed: Feed, compress: bool) -> Iterator[Destination]:
    specifier = WriteSpecifier.parse(name)
    if compress and (name.startswith("htk:") or (specifier and specifier.text)):
        raise OutputError(f"{name} cannot be compressed. Leave out --compress, or write a binary archive.")
    encoding: Encoding = "compressed" if compress else "text" if specifier and specifier.text else "binary"
    if specifier:
        with open_table(specifier) as write:
            yield Destination(
                lambda batch: {id: encode_matrix(matrix, encoding) for id, matrix in batch.items()},
                lambda entry, encoded: write(entry.id, encoded),
            )
    elif name.startswith("htk:"):
        with atomic_directory(name.removeprefix("htk:"), "folder of HTK files") as staging:
            yield _htk_folder(staging, feed)
    elif not name or name.lower().endswith((".jsonl", ".jsonl.gz", ".json")) or ":" in name.partition("/")[0][2:]:
        raise OutputError(f"Cannot write '{name}'. Name a wspecifier such as ark:out.ark, or a directory.")
    else:
        with (
            atomic_directory(name, "data directory") as staging,
            _data_directory(staging, Path(name).resolve(), feed, encoding) as destination,
        ):
            yield destination


def _frame_shift(feed: Feed) -> float | None:
    if feed.is_audio and feed.frontend:
        return feed.frontend.frame_shift
    if isinstance(feed.first.data, htk.HtkFile) and feed.first.data.size():
        return feed.first.data.header()[2]
    own = feed.first.cut.frame_shift if feed.first.cut else feed.source.frame_shift
    return own or (feed.frontend.frame_shift if feed.frontend else None)


def _htk_folder(staging: Path, feed: Feed) -> Destination:
    def write(entry: Entry, matrix: Array) -> None:
        if "/" in entry.id or "\\" in entry.id or entry.id.startswith("."):
            raise OutputError(f"{entry} cannot name an HTK file. Rename it, without slashes or a leading dot.")
        shift, kind = entry.data.header()[2:] if isinstance(entry.data, htk.HtkFile) else (default_shift, htk.USER)
        with (staging / f"{entry.id}.htk").open("xb") as file:  # ids may differ only in case; the disk may not
            file.write(htk.encode_htk(matrix, shift, kind))

    default_shift = _frame_shift(feed) or 0.01
    return Destination(dict, write)


@contextmanager
def _data_directory(staging: Path, final: Path, feed: Feed, encoding: Encoding) -> Iterator[Destination]:
    remote = feed.job.workers.remote

    def encode(batch: dict[str, Array]) -> dict[str, tuple[Any, Array]]:
        """Each matrix's bytes and CMVN statistics. Remote workers write an archive, and send places in it."""
        stored: dict[str, Any] = {id: encode_matrix(matrix, encoding) for id, matrix in batch.items()}
        if encoding == "compressed":
            batch = {id: read_matrix(io.BytesIO(data)) for id, data in stored.items()}
        if remote:
            name = f"feats.{uuid.uuid4().hex}.ark"  # a task that is run again gets a file of its own
            with writing(final / name), (staging / name).open("wb") as file:
                stored = {id: (name, append(file, id, data)) for id, data in stored.items()}
                flush_to_disk(file)
        return {id: (stored[id], cmvn_statistics(matrix)) for id, matrix in batch.items()}

    def write(entry: Entry, encoded: tuple[Any, Array]) -> None:
        stored, statistics = encoded
        name, offset = stored if remote else ("feats.ark", append(archive, entry.id, stored))
        used.add(name)
        tables.add(entry, location := f"{final / name}:{offset}", statistics)
        if entry.cut is not None:
            frontend = feed.frontend if isinstance(entry.data, Audio) else None
            write_cut(with_features(entry.cut, location, int(statistics[0, -1]), statistics.shape[1] - 1, frontend))

    tables, used = DirectoryTables(staging, final), set[str]()
    with ExitStack() as stack:
        archive = stack.enter_context((staging / "feats.ark").open("wb"))
        if feed.first.cut is not None:
            from ..cuts.manifest import open_manifest, with_features

            write_cut = stack.enter_context(open_manifest(staging / "cuts.jsonl.gz"))
        yield Destination(encode, write)
    for path in staging.glob("feats*.ark"):
        if path.name not in used:
            path.unlink()
    tables.write(_frame_shift(feed), feed.source.directory)
