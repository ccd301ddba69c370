"""What every input format boils down to: entries that say where an utterance is, and load on any worker."""

import dataclasses
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..errors import DataError, UtteranceError
from ..numerics import Array
from .utterance import checked_features


class Frontend(ABC):
    """Turns audio into features."""

    #: None where the front end takes any rate.
    sampling_rate: int | None
    frame_shift: float
    #: The type under which Lhotse manifests list such features.
    feature_type: str

    @abstractmethod
    def compute(self, samples: Array, rate: int) -> Array:
        """(N,) float32 samples in ±1 -> (T, D), resampling if need be."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The settings as plain data, as a model stores them: `library`, `kind` and `options`.

        A plugin's front end adds `layout`, the fields of a Layout, if its features are made from mel bands.
        """

    def differences(self, other: dict[str, Any]) -> str:
        """How another description differs from this one, in words. Dither and devices do not count."""
        own = self.describe()
        if {own["library"], other["library"]} == {"kaldi", "lhotse"}:
            return "Kaldi reads samples as ±32768 and Lhotse as ±1"
        if own["library"] != other["library"]:
            return f"it was {other['library']}'s, and this is {own['library']}'s"
        changed = {key: value for key, value in other["options"].items() if value != own["options"].get(key)}
        return ", ".join(f"{key} was {value}" for key, value in changed.items() if key not in ("device", "dither"))


class Data(ABC):
    """A picklable reference to one utterance's features or audio."""

    @abstractmethod
    def read(self) -> Any: ...

    @abstractmethod
    def size(self) -> int:
        """Roughly how many frames it holds, found cheaply."""

    def files(self) -> Sequence[str]:
        """The files that it reads."""
        return ()


class Matrix(Data):
    @abstractmethod
    def read(self) -> Array: ...


class Audio(Data):
    @abstractmethod
    def read(self) -> tuple[Array, int]:
        """(N,) float32 samples in ±1, and their rate."""


@dataclasses.dataclass(frozen=True, eq=False)
class InMemory(Matrix):
    matrix: Any

    def size(self) -> int:
        return len(self.matrix) if getattr(self.matrix, "ndim", 0) or isinstance(self.matrix, list) else 0

    def read(self) -> Array:
        return self.matrix


@dataclasses.dataclass(frozen=True)
class Unusable(Matrix):
    """Stands for an utterance that is known to be bad, so that it fails, or is skipped, in its turn."""

    reason: str

    def size(self) -> int:
        return 0

    def read(self) -> Array:
        raise DataError(self.reason)


@dataclasses.dataclass(frozen=True)
class Reading:
    """How sources are read."""

    #: Where there are both stored features and audio, take the audio.
    prefer_audio: bool = False
    #: The channel to take from audio that has several.
    channel: int | None = None
    #: Run commands that are found inside files.
    allow_commands: bool = False


@dataclasses.dataclass(eq=False)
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

    def __str__(self) -> str:
        return f"{self.origin}: utterance {self.id}"

    def samples(self) -> tuple[Array, int]:
        if not isinstance(self.data, Audio):
            self.load(None)  # an unusable entry has its own reason
            raise UtteranceError(f"{self} has features but no audio. Supply the recordings.")
        try:
            return self.data.read()
        except DataError as error:
            raise UtteranceError(f"{self}: {error}") from error

    def load(self, frontend: Frontend | None, dim: int | None = None) -> Array:
        if frontend is None and isinstance(self.data, Audio):
            raise DataError(f"{self} is audio, and no front end is known. Name one with --frontend.")
        try:
            content = self.data.read()
            matrix = frontend.compute(*content) if frontend and isinstance(self.data, Audio) else content
        except DataError as error:
            raise UtteranceError(f"{self}: {error}") from error
        return checked_features(matrix, str(self), dim)


@dataclasses.dataclass
class Source:
    """One pass over an input. Lazy CutSets and pipes give no second one."""

    name: str
    entries: Iterator[Entry]
    #: The files and folders that were named, which no output may replace.
    files: list[str] = dataclasses.field(default_factory=list)
    #: The Kaldi data directory that it came from.
    directory: Path | None = None
    frame_shift: float | None = None
    #: Set by Kaldi's `p` flag: bad utterances are to be skipped.
    permissive: bool = False

    def peek(self, count: int = 1) -> list[Entry]:
        first = list(itertools.islice(self.entries, count))
        self.entries = itertools.chain(tuple(first), self.entries)
        return first
