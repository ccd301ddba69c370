"""A source's entries by key, in a private scratch file: memory stays flat, and pipes can be read twice."""

import pickle
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from ..core.source import Entry, Source
from ..errors import OutputError
from ..parallel.job import Job

Key = Callable[[str], str]
TWICE = "this id is there twice. Remove one."


def open_index(job: Job, source: Source, key: Key = str) -> "Index":
    return job.enter_context(closing(Index(source, job.own_folder() / "index", key)))


class Index:
    def __init__(self, source: Source, path: Path, key: Key = str) -> None:
        self.name = source.name
        self._database = sqlite3.connect(path, check_same_thread=False)
        try:
            self._database.executescript(
                "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;"
                "CREATE TABLE entries (key BLOB, id BLOB, entry BLOB); CREATE INDEX keys ON entries (key)"
            )
            self._database.executemany("INSERT INTO entries VALUES (?, ?, ?)", _rows(source, key))
        except sqlite3.Error as error:
            self.close()
            raise OutputError(f"Cannot write {path}: {error}. Choose a roomier folder with --scratch.") from error
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._database.close()

    def __iter__(self) -> Iterator[Entry]:
        return (pickle.loads(row[0]) for row in self._database.execute("SELECT entry FROM entries ORDER BY rowid"))

    def __contains__(self, key: str) -> bool:
        return bool(self._database.execute("SELECT 1 FROM entries WHERE key = ?", (_bytes(key),)).fetchone())

    def ids(self) -> Iterator[str]:
        """The ids by which it pairs: of a recording that was cut at its transcript's times, only the recording's."""
        rows = self._database.execute("SELECT id FROM entries WHERE key NOT NULL ORDER BY rowid")
        return (row[0].decode(errors="surrogatepass") for row in rows)

    def get(self, key: str) -> Entry | None:
        rows = self._database.execute("SELECT entry FROM entries WHERE key = ? LIMIT 2", (_bytes(key),))
        found = [uncut(pickle.loads(row[0])) for row in rows]
        if len(found) > 1:
            first, second = found
            alike = f"it and {second.id} both pair as '{key}'. Make the pattern keep more of the id."
            return first.marked_bad(TWICE if first.id == second.id else alike)
        return found[0] if found else None


def uncut(entry: Entry) -> Entry:
    """Sides are paired as whole recordings, since only one of them may have the transcript that cuts it."""
    return entry.recording or entry


def _rows(source: Source, key: Key) -> Iterator[tuple[bytes | None, bytes, bytes]]:
    """Only the first segment of a recording gets its key."""
    previous = None
    for entry in source.entries:
        id = uncut(entry).id
        is_further = entry.recording is not None and id == previous
        yield None if is_further else _bytes(key(id)), _bytes(id), pickle.dumps(entry)
        previous = id


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
