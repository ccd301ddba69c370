"""Kaldi's two-column text files, such as text and utt2spk."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import DataError
from ..files.paths import PathLike
from ..files.text import read_lines, words


@dataclass(frozen=True)
class Rows:
    """A Kaldi two-column file. A bad line is the fault of its own id, and leaves the other lines usable."""

    values: Mapping[str, str]
    faults: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, lines: Iterable[tuple[int, str]], name: PathLike, single: bool = False) -> "Rows":
        """With `single`, each value is exactly one word."""
        values, faults = dict[str, str](), dict[str, str]()
        for number, line in lines:
            key, *rest = words(line, 1)
            value = rest[0] if rest else ""
            if key in values:
                faults[key] = f"{name}, line {number}: the id {key} is there twice. Remove one."
            elif single and len(words(value)) != 1:
                faults[key] = f"{name}, line {number}: expected an id and one label, found '{line[:80]}'."
            values[key] = value
        return cls(values, faults)

    @classmethod
    def read(cls, path: PathLike, single: bool = False) -> "Rows":
        return cls.parse(read_lines(path), path, single)

    def get(self, id: str) -> str | None:
        if id in self.faults:
            raise DataError(self.faults[id])
        return self.values.get(id)


def write_table(path: Path, rows: Mapping[str, object]) -> None:
    """Write in Kaldi's order. Code points sort as their UTF-8 bytes do."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{key} {rows[key]}".rstrip(" ") + "\n" for key in sorted(rows))
