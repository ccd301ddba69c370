"""References to an utterance's features or audio, which any worker can read."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from ..errors import DataError, LeftOut
from ..numerics import Array


class Data(ABC):
    """A picklable reference to one utterance's features or audio."""

    @abstractmethod
    def read(self) -> Any: ...

    @abstractmethod
    def size(self) -> int:
        """Roughly how many frames it holds, found cheaply."""


class Matrix(Data):
    @abstractmethod
    def read(self) -> Array: ...


class Audio(Data):
    @abstractmethod
    def read(self) -> tuple[Array, int]:
        """(N,) float32 samples in ±1, and their rate."""

    def blocks(self) -> tuple[Iterator[Array], int]:
        """The same samples, a stretch at a time where the format allows it."""
        samples, rate = self.read()
        return iter([samples]), rate


@dataclasses.dataclass(frozen=True, eq=False)
class InMemory(Matrix):
    matrix: Any

    def size(self) -> int:
        return len(self.matrix) if getattr(self.matrix, "ndim", 0) or isinstance(self.matrix, list) else 0

    def read(self) -> Array:
        return self.matrix


@dataclasses.dataclass(frozen=True, eq=False)
class Samples(Audio):
    samples: Array
    rate: int

    def size(self) -> int:
        return 100 * len(self.samples) // self.rate

    def read(self) -> tuple[Array, int]:
        return self.samples, self.rate


@dataclasses.dataclass(frozen=True)
class Unusable(Matrix):
    """Stands for an utterance that is known to be bad, so that it fails, or is skipped, in its turn."""

    reason: str
    #: Nothing is damaged, so it is skipped even without --skip-bad.
    harmless: bool = False

    def size(self) -> int:
        return 0

    def read(self) -> Array:
        raise (LeftOut if self.harmless else DataError)(self.reason)
