"""What every input format boils down to: entries that say where an utterance is, and load on any worker."""

import collections
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import CommandRefused, DataError, LeftOut, UtteranceError
from ..features.frontend import Frontend
from ..files.commands import Permission
from ..limits import MAX_RATE, MIN_RATE
from ..numerics import Array
from ..utterances.data import Audio, Data, Unusable

#: How far to look for a usable utterance, or for a mixture among cuts that were mixed with some probability.
LOOK_AHEAD = 100


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """How a job reads all its sources."""

    #: The front end that the user named.
    frontend: Frontend | None = None
    #: Where there are both stored features and audio, take the audio.
    prefer_audio: bool = False
    #: The channel to take from audio that has several.
    channel: int | None = None
    commands: Permission = dataclasses.field(default_factory=Permission)
    skip_bad: bool = False
    #: The job only carries transcripts along. Those beside a recording do not cut it, and ones that fit none may pass.
    copying: bool = False

    @classmethod
    def of(
        cls, frontend: Frontend | None, channel: int | None, allow_commands: bool, skip_bad: bool, audio: bool = False
    ) -> "ReadOptions":
        """`audio` says that the job has no use for stored features."""
        if frontend and channel is None:
            channel = frontend.channel
        return cls(frontend, audio or frontend is not None, channel, Permission(allow_commands), skip_bad)


@dataclasses.dataclass(frozen=True)
class Part:
    """A stretch of a padded cut that is not padding, in seconds, with what is said in it."""

    start: float
    end: float
    text: str | None = None
    speaker: str | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Entry:
    id: str
    data: Data
    origin: str
    text: str | None = None
    speaker: str | None = None
    environment: str | None = None
    #: The Lhotse cut that it came from.
    cut: Any = None
    #: The speech and noise tracks of a mixture, where the source keeps them apart.
    tracks: tuple[Data, Data] | None = None
    #: Empty unless it is padded.
    parts: tuple[Part, ...] = ()
    #: The whole recording, if this was cut from it at the times of a transcript.
    recording: "Entry | None" = None

    @classmethod
    def found(cls, id: str, origin: str, find: Callable[..., Data], *arguments: Any) -> "Entry":
        """An entry for `find(*arguments)`. A fault in finding it belongs to this utterance, and waits for its turn."""
        try:
            return cls(id, find(*arguments), origin)
        except CommandRefused as error:
            raise DataError(f"{origin}: utterance {id}: {error}") from None
        except DataError as error:
            return cls(id, Unusable(str(error)), origin)

    def __str__(self) -> str:
        return f"{self.origin}: utterance {self.id}"

    def replace(self, **changes: Any) -> "Entry":
        return dataclasses.replace(self, **changes)

    def marked_bad(self, reason: str, harmless: bool = False) -> "Entry":
        return self.replace(data=Unusable(reason, harmless), tracks=None, parts=())

    @property
    def is_audio(self) -> bool:
        return isinstance(self.data, Audio)

    @contextmanager
    def naming_faults(self) -> Iterator[None]:
        """Make any fault in the data one of this utterance."""
        try:
            yield
        except LeftOut as error:
            raise LeftOut(f"{self}: {error}", error.reason) from error
        except DataError as error:
            raise UtteranceError(f"{self}: {error}") from error

    def read(self) -> Any:
        with self.naming_faults():
            return self.data.read()

    def samples(self) -> tuple[Array, int]:
        content = self.read()
        if not self.is_audio:
            raise UtteranceError(f"{self} has features but no audio. Supply the recordings.")
        self._check_rate(content[1])
        return content

    def blocks(self) -> tuple[Iterator[Array], int]:
        """As `samples`, for audio that may be too long to hold. Go through the blocks inside `naming_faults`."""
        if not isinstance(self.data, Audio):
            self.samples()  # which says what is wrong
        assert isinstance(self.data, Audio)
        with self.naming_faults():
            blocks, rate = self.data.blocks()
        self._check_rate(rate)
        return blocks, rate

    def rate(self) -> int:
        return self.blocks()[1]

    def _check_rate(self, rate: int) -> None:
        if not MIN_RATE <= rate <= MAX_RATE:
            raise UtteranceError(f"{self} claims a sampling rate of {rate} Hz. Repair its header.")


class Entries(Iterator[Entry]):
    """One pass over an input, since lazy CutSets and pipes give no second one. It can be looked into first."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self._rest, self._ahead = iter(entries), collections.deque[Entry]()

    def __next__(self) -> Entry:
        return self._ahead.popleft() if self._ahead else next(self._rest)

    def peek(self, count: int = LOOK_AHEAD) -> Iterator[Entry]:
        """The next entries, which stay to come. No more are read than the caller takes."""
        yield from list(self._ahead)[:count]
        for entry in itertools.islice(self._rest, max(0, count - len(self._ahead))):
            self._ahead.append(entry)
            yield entry


@dataclasses.dataclass(frozen=True)
class Source:
    name: str
    entries: Entries
    #: The Kaldi data directory that it came from.
    directory: Path | None = None
    frame_shift: float | None = None
    #: Set by Kaldi's `p` flag: bad utterances are to be skipped.
    permissive: bool = False

    def with_entries(self, entries: Iterable[Entry]) -> "Source":
        return dataclasses.replace(self, entries=Entries(entries))

    def first(self) -> Entry | None:
        """The first entry that is not known to be bad. It shows what kind of data the source holds."""
        usable = (entry for entry in self.entries.peek() if not isinstance(entry.data, Unusable))
        return next(usable, None)
