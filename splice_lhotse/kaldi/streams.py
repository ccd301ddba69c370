"""Kaldi's extended file names, as the user types them: files, `-`, and commands."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ..files.commands import AllowedCommand
from ..files.paths import is_special, reading, writing
from ..files.text import open_binary, unzipped


def is_file(location: str) -> bool:
    return location != "-" and not location.endswith("|") and not location.startswith("|") and not is_special(location)


def name_of(location: str) -> str:
    return "standard input" if location == "-" else location


@contextmanager
def open_input(location: str) -> Iterator[Any]:
    """A buffered binary stream, decompressed if need be. A command's output must be read to its end."""
    with reading(location):
        if location == "-":
            stdin: Any = sys.stdin.buffer
            yield unzipped(stdin if hasattr(stdin, "peek") else io.BufferedReader(stdin))
        else:
            with AllowedCommand.typed(location).reader() if location.endswith("|") else open_binary(location) as stream:
                yield unzipped(stream)


@contextmanager
def open_output_stream(location: str) -> Iterator[IO[bytes]]:
    """Standard output, `| command`, a device or a named pipe."""
    with writing("standard output" if location == "-" else location):
        if location == "-":
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        else:
            with (
                AllowedCommand.typed(location).writer()
                if location.startswith("|")
                else Path(location).open("wb") as stream
            ):
                yield stream
