"""A view of a file with another start."""

import io
from typing import IO, Any

#: A damaged header can send a reader anywhere, and a position must fit in 64 bits.
FARTHEST = 1 << 62
#: In bytes. libsndfile reads in small pieces, and each that misses the buffer is a call into Python.
BUFFER = 1 << 16


class Spliced(io.RawIOBase):
    """Reads as `head`, followed by the bytes of `file` from `start` to `stop`."""

    def __init__(self, head: bytes, file: IO[bytes], start: int, stop: int | None = None) -> None:
        self._head, self._file, self._start = head, file, start
        self._size = len(head) + max(0, (size_of(file) if stop is None else stop) - start)
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = min(max(0, offset + (0, self._position, self._size)[whence]), FARTHEST)
        return self._position

    def readinto(self, buffer: Any) -> int:
        wanted = max(0, min(len(buffer), self._size - self._position))
        data = self._head[self._position : self._position + wanted]
        if len(data) < wanted:
            self._file.seek(self._start + max(0, self._position - len(self._head)))
            data += self._file.read(wanted - len(data))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def spliced(head: bytes, file: IO[bytes], start: int, stop: int | None = None) -> IO[bytes]:
    return io.BufferedReader(Spliced(head, file, start, stop), BUFFER)


def size_of(file: IO[bytes]) -> int:
    return file.seek(0, io.SEEK_END)


def bytes_at(file: IO[bytes], offset: int, count: int) -> bytes:
    file.seek(min(offset, size_of(file)))
    return file.read(count)
