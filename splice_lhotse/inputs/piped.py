"""A recording that arrives through a pipe. It is stored first, since headers and segments need a file."""

import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import SpliceError
from ..files.paths import is_special, reading, writing
from ..kaldi.streams import name_of, open_input

#: Enough of the start of WAV, FLAC, Ogg or tagged MP3 to tell it from the first id in a Kaldi archive.
RECORDING = re.compile(rb"(RIFF|RIFX|RF64)....WAVE|fLaC[\0\x80]|OggS\0|ID3[\2-\4]", re.S)


def is_piped_recording(source: Any, wants_one: bool) -> bool:
    """Standard input is looked into. A named pipe cannot be, so it counts if the job `wants_one` recording."""
    if not isinstance(source, str | Path):
        return False
    if str(source) != "-":
        return wants_one and is_special(source)
    stdin: Any = sys.stdin.buffer
    with reading("standard input"):
        start = stdin.peek(1024) if hasattr(stdin, "peek") else b""
    return wants_one or bool(RECORDING.match(start))


@contextmanager
def stored(source: str, folder: Path) -> Iterator[Path]:
    """A copy, whose name gives the utterance its id. Errors name the pipe, and not the copy."""
    path = folder / "stdin.wav"
    with open_input(source) as pipe, writing(path, "Choose a roomier folder with --scratch."), path.open("wb") as file:
        shutil.copyfileobj(pipe, file)
    try:
        yield path
    except SpliceError as error:
        error.args = (str(error).replace(str(path), name_of(source)),)
        raise
