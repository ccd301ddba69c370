"""Where an utterance's bytes are, in a form that any worker can open."""

import gzip
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from .commands import AllowedCommand, output_of
from .paths import reading
from .text import GZIP


@dataclass(frozen=True)
class Place:
    #: An absolute path, a command that prints the bytes, or the bytes themselves.
    source: str | AllowedCommand | bytes
    offset: int = 0

    def __str__(self) -> str:
        if isinstance(self.source, bytes):
            return "the entry"
        return f"{self.source}:{self.offset}" if self.offset else str(self.source)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """A seekable reader at the offset. It is never kept: one shared across a fork would give another's data."""
        with reading(self.source if isinstance(self.source, str) else str(self)), self._opened() as file:
            file.seek(self.offset)
            yield file

    def _opened(self) -> IO[bytes]:
        if isinstance(self.source, str):
            return Path(self.source).open("rb")
        data = self.source if isinstance(self.source, bytes) else output_of(self.source)
        return io.BufferedReader(io.BytesIO(gzip.decompress(data) if data.startswith(GZIP) else data))

    def start(self, size: int = 1024) -> bytes:
        with self.open() as file:
            return file.read(size)
