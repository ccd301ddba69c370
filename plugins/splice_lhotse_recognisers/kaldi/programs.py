"""Runs Kaldi's programs, each in a scratch folder and without a shell."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from splice_lhotse import RecogniserError
from splice_lhotse.kaldi import write_archive
from splice_lhotse.plugin import Array

SHOWN_LINES = 5
INSTALL = (
    "Run `. ./path.sh` in your recipe's folder first, or install them: conda install -c conda-forge 'kaldi=*=cpu*'"
)


class Programs:
    def __init__(self) -> None:
        self._running: set[subprocess.Popen[str]] = set()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """What is running stays behind."""
        return Programs, ()

    def run(self, folder: Path, program: str, *arguments: object) -> str:
        """Its standard output."""
        require(program)
        with subprocess.Popen(
            [program, *map(str, arguments)],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
        ) as process:
            self._running.add(process)
            try:
                output, log = process.communicate()
            finally:
                self._running.discard(process)
                process.kill()
        # Status 1 only says that no utterance came through, which the caller sees for itself.
        errors = [line for line in log.splitlines() if line.startswith("ERROR")]
        if process.returncode not in (0, 1) or errors:
            shown = "".join(f"\n  {line}" for line in (errors or log.splitlines())[-SHOWN_LINES:])
            raise RecogniserError(f"Kaldi's {program} ended with status {process.returncode}.{shown}")
        return output

    def interrupt(self) -> None:
        for process in list(self._running):
            process.kill()


def require(program: str) -> None:
    if not shutil.which(program):
        raise RecogniserError(f"Kaldi's programs, such as {program}, are not on the PATH. {INSTALL}")


@contextmanager
def scratch_with(observations: Sequence[Array]) -> Iterator[Path]:
    """A folder whose feats.ark holds the matrices under their numbers, which no id can upset."""
    with tempfile.TemporaryDirectory() as name:
        with Path(name, "feats.ark").open("wb") as file:
            write_archive({str(number): matrix.astype(np.float32) for number, matrix in enumerate(observations)}, file)
        yield Path(name)


def numbered_rows(table: str) -> dict[int, list[int]]:
    """A text table of integers, under the numbers of `scratch_with`."""
    rows: Iterable[list[int]] = ([int(field) for field in line.split()] for line in table.splitlines())
    return {row[0]: row[1:] for row in rows if row}


def read_symbols(path: Path) -> dict[str, int]:
    try:
        rows = filter(None, map(bytes.split, path.read_bytes().splitlines()))
        return {word.decode(): int(number) for word, number in rows}
    except (OSError, ValueError) as error:
        raise RecogniserError(f"{path} is not a table of symbols in UTF-8 ({error}). Check the folder.") from error
