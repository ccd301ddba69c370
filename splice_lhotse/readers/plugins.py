"""The readers that plugins add. They are asked before the built-in ones, since they know a narrower layout."""

import dataclasses
import os
from pathlib import Path

from ..core.reader import Reader, Record
from ..errors import DataError, PluginError, SpliceError
from ..files.paths import reading
from ..registry import registry
from .times import time_fault


def plugin_records(name: str) -> tuple[Path, list[Record]] | None:
    """The path and its records, if the name starts with a reader's or a reader accepts it."""
    known = registry()
    classes = {item.cls.name: item.cls for item in known.everything() if item.cls.role == Reader.role}
    prefix, colon, rest = name.partition(":")
    if colon and prefix in classes:
        return Path(rest), _read(known.find(prefix, Reader.role).cls(), Path(rest))
    if not classes or not os.path.exists(name):  # noqa: PTH110  it never raises
        return None
    with reading(name):
        willing = [kind for kind, cls in classes.items() if cls().accepts(Path(name))]
    if len(willing) > 1:
        raise PluginError(f"The readers {' and '.join(willing)} both accept {name}. Choose one: {willing[0]}:{name}")
    return plugin_records(f"{willing[0]}:{name}") if willing else None


def _read(reader: Reader, path: Path) -> list[Record]:
    with reading(path):
        path.stat()
        try:
            return [_checked(record, path) for record in reader.read(path)]
        except (SpliceError, OSError):
            raise
        except Exception as error:
            raise DataError(
                f"The reader {reader.name} failed on {path} ({type(error).__name__}: {error}). "
                "Check that it is in that reader's layout."
            ) from error


def _checked(record: Record, path: Path) -> Record:
    if not isinstance(record, Record):
        raise PluginError(f"A reader must yield Records, and for {path} one gave {record!r:.60}.")
    return dataclasses.replace(record, fault=record.fault or time_fault(record.start, record.end, str(path)))
