"""Writes an archive, and its scp, whole or not at all."""

import glob
import gzip
import os
import re
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ..errors import DataError, OutputError
from ..files.atomic import atomic_file, flush_to_disk, prepare_file, staged
from ..files.guard import claim
from ..files.paths import real_path, writing
from ..files.temporary import remove
from ..limits import MAX_ID_BYTES
from ..numerics import Array
from .objects import encode_matrix
from .specifiers import WriteSpecifier
from .streams import is_file, open_output_stream

#: Takes an id and an encoded matrix.
Write = Callable[[str, bytes], object]


def append(stream: IO[bytes], key: str, matrix: bytes) -> int:
    """Add an entry to an archive file, and return the offset that an scp gives for it."""
    stream.write(key.encode() + b" " + matrix)
    return stream.tell() - len(matrix)


def is_key(id: str) -> bool:
    """Whether Kaldi could read this id back."""
    plain = not any(char <= " " or "\ud800" <= char <= "\udfff" for char in id)
    return plain and 0 < len(id.encode()) <= MAX_ID_BYTES


def write_archive(features: Mapping[str, Array], stream: IO[bytes]) -> None:
    """Write (T, D) matrices to a binary stream as a Kaldi archive, in the mapping's order.

    Args:
        features: The matrices, by id.
        stream: Where to write them.

    Raises:
        DataError: if an id is empty or holds white space.
    """
    for id, matrix in features.items():
        if not is_key(id):
            raise DataError(f"{id[:80]!r} cannot be a Kaldi id. Rename it, without white space.")
        stream.write(id.encode() + b" " + encode_matrix(matrix, "binary"))


@contextmanager
def open_table(specifier: WriteSpecifier) -> Iterator[Write]:
    if specifier.scp:
        with _indexed(specifier.ark, specifier.scp) as write:
            yield write
    elif not is_file(specifier.ark):
        with open_output_stream(specifier.ark) as stream:

            def send(key: str, matrix: bytes) -> None:
                stream.write(key.encode() + b" " + matrix)
                stream.flush()  # the next program in the pipe is waiting

            yield send
    elif specifier.ark.lower().endswith(".gz"):
        with atomic_file(specifier.ark) as file, gzip.GzipFile("", "wb", fileobj=file, mtime=0) as zipped:
            yield lambda key, matrix: zipped.write(key.encode() + b" " + matrix)
    else:
        with atomic_file(specifier.ark) as file:
            _refuse_to_orphan(real_path(specifier.ark))
            yield lambda key, matrix: append(file, key, matrix)


def _refuse_to_orphan(ark: Path) -> None:
    """The scp of the same name, if it indexes this archive, would be left with the old offsets."""
    with suppress(OSError, ValueError), (scp := ark.with_suffix(".scp")).open("rb") as file:
        if ark.exists() and re.search(rb"[\s/]" + re.escape(os.fsencode(ark.name)) + rb":\d", file.readline(10_000)):
            raise OutputError(f"{scp} points into {ark}. Write both, as ark,scp:{ark},{scp}, or remove the scp.")


@contextmanager
def _indexed(ark_name: str, scp_name: str) -> Iterator[Write]:
    if not is_file(ark_name) or ark_name.lower().endswith(".gz"):
        raise OutputError(f"An scp cannot point into {ark_name}. Write the archive to a plain file.")
    ark = prepare_file(ark_name)
    scp = prepare_file(scp_name) if is_file(scp_name) else None
    if ark == scp:
        raise OutputError(f"The archive and the scp are both {ark_name}. Give them different names.")
    offsets: dict[str, int] = {}

    def write_index(target: Path) -> None:
        with atomic_file(scp) if scp else open_output_stream(scp_name) as file:
            file.writelines(f"{key} {target}:{offset}\n".encode() for key, offset in offsets.items())

    with writing(ark_name), staged(ark) as temporary, claim(scp or ark):
        with temporary.open("wb") as file:
            yield lambda key, matrix: offsets.__setitem__(key, append(file, key, matrix))
            flush_to_disk(file)
        # Two renames cannot be one step. So an existing scp first moves to a second name of the new archive,
        # and at every moment it describes a whole archive, old or new.
        bridge = ark.with_name(f".{ark.name}.{uuid.uuid4().hex[:8]}.bridge")
        if scp and scp.exists():
            try:
                os.link(temporary, bridge)
            except OSError:
                scp.unlink()  # without hard links, no index is better than a wrong one
            else:
                try:
                    write_index(bridge)
                except OutputError:
                    remove(bridge)
                    raise
        temporary.replace(ark)
        write_index(ark)
        for leftover in ark.parent.glob(f".{glob.escape(ark.name)}.*.bridge"):
            remove(leftover)
