"""What a reader plugin subclasses, and the records that it yields."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar


@dataclass(frozen=True)
class Record:
    """What a table says of one utterance."""

    #: The recording's path, file name or id.
    audio: str | Path
    text: str | None = None
    speaker: str | None = None
    environment: str | None = None
    #: In seconds, if the utterance is only a part of the recording.
    start: float = 0.0
    end: float | None = None
    #: Counted from 0.
    channel: int | None = None
    #: By default, it is made of the recording's name and the times.
    id: str | None = None
    #: Why the record is unusable. The job stops at it, or with --skip-bad goes on without it.
    fault: str | None = None


class Reader(ABC):
    """Reads one layout of recordings and transcripts, as a source or for `--text`. Its docstring is its help."""

    role: ClassVar[str] = "reader"
    kind: ClassVar[str] = "reader"
    name: ClassVar[str]

    def accepts(self, path: Path) -> bool:
        """Whether this file or folder is in its layout. `NAME:PATH` chooses the reader without asking."""
        return False

    @abstractmethod
    def read(self, path: Path) -> Iterable[Record]:
        """A record for each utterance. Relative paths start from the folder, or from the one that holds the file."""
