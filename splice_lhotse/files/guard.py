"""No output of a job may replace one of its inputs.

Whatever opens an input calls `note_input`, and whatever writes an output holds a `claim` on it, so a job lists
neither. Outputs are staged until the end, which is why even a late refusal loses nothing.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from ..errors import OutputError


@dataclass(frozen=True)
class _Ledger:
    inputs: set[str]
    outputs: list[Path]


_CURRENT: ContextVar[_Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def guarded() -> Iterator[None]:
    """The span of one job. A job that a stage starts within another also spares what that one has read."""
    outer = _CURRENT.get() or _Ledger(set(), [])
    token = _CURRENT.set(_Ledger(set(outer.inputs), list(outer.outputs)))
    try:
        yield
    finally:
        _CURRENT.reset(token)


def note_input(path: str | os.PathLike[str]) -> None:
    ledger, name = _CURRENT.get(), os.fspath(path)
    if ledger and name not in ledger.inputs:
        for output in ledger.outputs:
            _check(name, output)
        ledger.inputs.add(name)


@contextmanager
def claim(output: Path) -> Iterator[None]:
    """Refuse the inputs, past and future, that lie at or below this real path."""
    ledger = _CURRENT.get()
    if ledger is None or not output.exists():
        yield
        return
    for name in ledger.inputs:
        _check(name, output)
    ledger.outputs.append(output)
    try:
        yield
    finally:
        ledger.outputs.remove(output)


def _check(name: str, output: Path) -> None:
    try:
        real = Path(os.path.realpath(name))
    except ValueError:  # no file can have this name, as its reader will say
        return
    if real.is_relative_to(output) and os.path.lexists(real):
        raise OutputError(f"Writing {output} would replace the input {name}. Write elsewhere.")
