"""Names of files, and the system's errors in our words."""

import gzip
import os
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import DataError, OutputError
from .guard import note_input

PathLike = str | os.PathLike[str]


def _check_name(name: PathLike) -> None:
    if "\0" in str(name):
        raise DataError(f"{str(name)[:80]!r} is not a path. Correct it, or the list that holds it.")


@contextmanager
def reading(name: PathLike) -> Iterator[None]:
    """Wraps every read of the user's files. It protects the file from the job's outputs, and rewords errors."""
    _check_name(name)
    note_input(name)
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise DataError(f"{name} is a truncated or damaged gzip file. Write it again.") from error
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror or error}. Check the path.") from error


@contextmanager
def writing(path: PathLike, remedy: str = "Check the path, its permissions and the free space.") -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from error


def input_path(path: PathLike, listed_in: Path | None = None) -> str:
    """The name under which any worker can read a file later. From now on, no output may replace the file.

    A relative path starts from the working directory, as in Kaldi, or failing that from its list's own folder.
    """
    named = Path(path)
    _check_name(named)
    with suppress(OSError):  # a name that is too long fails later, with the utterance's id
        if listed_in and not named.exists() and (listed_in.parent / named).exists():
            named = listed_in.parent / named
    note_input(named)
    return str(named.absolute())


def real_path(path: PathLike) -> Path:
    """Where an output really goes. The system's complaint about the name comes now, and in our words."""
    with writing(path):
        with suppress(FileNotFoundError):
            Path(path).stat()
        return Path(path).resolve()


def is_special(path: PathLike) -> bool:
    """Devices and named pipes, which are written in place and read only once."""
    named = Path(path)
    if named.parent == Path("/dev/fd") or named in (Path("/dev/stdout"), Path("/dev/stdin")):
        return True
    try:
        mode = named.stat().st_mode
    except (OSError, ValueError):
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))
