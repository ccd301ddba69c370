"""A text file of labels, read once, so that its format can be told from its content even in a pipe."""

import re
from dataclasses import dataclass
from pathlib import Path

from ..files.paths import PathLike
from ..files.text import read_lines

#: So many lines are enough to tell a format.
TELLING_LINES = 200


@dataclass(frozen=True)
class Document:
    name: str
    #: The lines that are not blank, each after its number.
    lines: list[tuple[int, str]]
    #: The field that is wanted of it: text, speaker or environment. A value without a heading goes there.
    label: str = "text"

    @classmethod
    def read(cls, path: PathLike, label: str = "text") -> "Document":
        return cls(str(path), list(read_lines(path, strip=False)), label)

    @property
    def suffix(self) -> str:
        return suffix_of(self.name)

    def place(self, number: int) -> str:
        return f"{self.name}, line {number}"

    def sample(self) -> list[str]:
        return [line.strip() for _, line in self.lines[:TELLING_LINES]]

    def all_match(self, pattern: str) -> bool:
        """Whether its lines start so."""
        return bool(self.lines) and all(re.match(pattern, line) for line in self.sample())


def suffix_of(path: PathLike) -> str:
    """In lower case, and without any .gz."""
    return Path(str(path).lower().removesuffix(".gz")).suffix
