"""A recording that arrives through a pipe. It is stored first, since headers and segments need a file."""

import shutil
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ..files.paths import is_special, reading, writing
from .decoding import is_audio


def is_piped_recording(source: Any, wants_one: bool) -> bool:
    """Standard input is looked into. A named pipe cannot be, so it counts if the job `wants_one` recording."""
    if not isinstance(source, str | Path):
        return False
    if str(source) != "-":
        return wants_one and is_special(source)
    stdin: Any = sys.stdin.buffer
    with reading("standard input"):
        start = stdin.peek(1024) if hasattr(stdin, "peek") else b""
    # An archive starts with an id, which may be any word. A recording has a byte that no id has before any space.
    return wants_one or (is_audio(start) and any(byte < 32 or byte > 126 for byte in start[:20].partition(b" ")[0]))


def stored(source: str | Path, folder: Path) -> Path:
    """The file's name gives the utterance its id, and says nothing of the format."""
    path = folder / "stdin.wav"
    with reading(source):
        pipe = sys.stdin.buffer if str(source) == "-" else Path(source).open("rb")  # noqa: SIM115
    with (
        nullcontext() if str(source) == "-" else pipe,
        writing(path, "Choose a roomier folder with --scratch."),
        path.open("wb") as file,
    ):
        shutil.copyfileobj(pipe, file)
    return path
