"""The one place where text files are decoded: tables, lexicons, configs and manifests."""

import codecs
import gzip
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..errors import DataError
from .paths import PathLike, reading

GZIP = b"\x1f\x8b"
BLANKS = " \t\r\n\f\v"  # Kaldi's white space: a no-break space is part of a word
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # first, since it starts as UTF-16's does
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GAP = re.compile(f"[{BLANKS}]+")


def words(text: str, most: int = 0) -> list[str]:
    return _GAP.split(text, most) if (text := text.strip(BLANKS)) else []


class _OwnPosition(io.FileIO):
    """Keeps its position to itself. The system's is shared with forked processes, which would move it."""

    position = 0

    def readinto(self, buffer: Any) -> int:
        data = os.pread(self.fileno(), len(buffer), self.position)
        buffer[: len(data)] = data
        self.position += len(data)
        return len(data)

    def readall(self) -> bytes:
        return b"".join(iter(lambda: io.RawIOBase.read(self, 1 << 20), b""))

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, os.fstat(self.fileno()).st_size)[whence]
        return self.position

    def tell(self) -> int:
        return self.position


def open_binary(path: PathLike) -> IO[bytes]:
    """A buffered reader that may be held across a fork."""
    if hasattr(os, "pread") and Path(path).is_file():
        return io.BufferedReader(_OwnPosition(path))
    return io.BufferedReader(io.FileIO(path))


def unzipped(stream: Any) -> Any:
    """A buffered binary stream, decompressed if it starts like gzip."""
    return io.BufferedReader(gzip.GzipFile(fileobj=stream)) if stream.peek(2).startswith(GZIP) else stream


def _encoding(start: bytes) -> str:
    """UTF-8, unless a byte-order mark declares another."""
    return next((encoding for mark, encoding in MARKS.items() if start.startswith(mark)), "utf-8")


def decode_lines(stream: Any, name: PathLike, strip: bool = True) -> Iterator[tuple[int, str]]:
    """The numbered lines of a buffered binary stream that are not blank."""
    with reading(name):
        stream = unzipped(stream)
        text = io.TextIOWrapper(stream, _encoding(stream.peek(4)), errors="surrogateescape")
        try:
            for number, line in enumerate(text, 1):
                if "\0" in line:
                    raise DataError(
                        f"{name}, line {number}: this is binary data, or UTF-16 without a byte-order mark. "
                        "Check the path, or save the file as UTF-8."
                    )
                if not line.isascii() and re.search("[\udc80-\udcff]", line):
                    raise DataError(
                        f"{name}, line {number}: the text is not UTF-8, but a legacy encoding such as Latin-1 "
                        "or Windows-1252. Convert it: iconv -f windows-1252 -t utf-8"
                    )
                line = line.lstrip("\ufeff")  # on any line, since files get concatenated
                if stripped := line.strip(BLANKS + "\x1a"):
                    yield number, stripped if strip else line
        except UnicodeError as error:
            raise DataError(f"{name} is damaged {text.encoding} text. Save it as UTF-8.") from error
        finally:
            if not text.closed:
                text.detach()


def read_lines(path: PathLike, strip: bool = True) -> Iterator[tuple[int, str]]:
    with reading(path), open_binary(path) as stream:
        yield from decode_lines(stream, path, strip)
