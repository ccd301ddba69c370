"""The one place where shell commands in specifiers, scp files and manifests are run."""

import functools
import shutil
import subprocess
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from ..errors import CommandRefused, DataError, OutputError

#: How a shell reports death by SIGPIPE, which is how `... | head` ends its producer on purpose.
BROKEN_PIPE = 141


@dataclass(frozen=True)
class Permission:
    """Whether the commands that are found inside files may run, and in which folder."""

    granted: bool = False
    folder: str = field(default_factory=lambda: str(Path.cwd()))
    #: Keeps one job from getting the output that another has cached.
    job: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True)
class AllowedCommand:
    """A command that may run. Only these are run, and none can be made without permission."""

    text: str
    permission: Permission

    def __post_init__(self) -> None:
        if not self.permission.granted:
            raise CommandRefused(f"it holds the command '{self.text}'. If you trust the file, pass --allow-commands.")

    @classmethod
    def typed(cls, text: str) -> "AllowedCommand":
        """One that the user gave as an argument, and so means to run."""
        return cls(text, Permission(granted=True))

    def __str__(self) -> str:
        return f"'{self.text}'"

    @contextmanager
    def reader(self) -> Iterator[IO[bytes]]:
        """Its standard output, which must be read to the end."""
        with self._started(stdout=subprocess.PIPE) as process:
            assert process.stdout
            try:
                yield process.stdout
            except (DataError, EOFError):
                with suppress(subprocess.TimeoutExpired):  # the command's failure is the better message
                    self._check(process.wait(timeout=0.5))
                raise
            self._check(process.wait())

    @contextmanager
    def writer(self) -> Iterator[IO[bytes]]:
        """Its standard input."""
        with self._started(stdin=subprocess.PIPE) as process:
            assert process.stdin
            try:
                yield process.stdin
                process.stdin.close()
            except BrokenPipeError:
                raise OutputError(
                    f"The command {self} ended early, with status {process.wait()}. Try it alone."
                ) from None
            if status := process.wait():
                raise OutputError(f"The command {self} failed with status {status}. Run it alone to see why.")

    def _check(self, status: int) -> None:
        if status not in (0, BROKEN_PIPE):
            raise DataError(f"The command {self} failed with status {status}. Run it alone to see why.")

    @contextmanager
    def _started(self, **streams: Any) -> Iterator["subprocess.Popen[bytes]"]:
        # Without pipefail, a failure early in a chain would look like a short but complete table.
        script, bash = self.text.strip().strip("|"), shutil.which("bash")
        arguments = [bash, "-o", "pipefail", "-c", script] if bash else script
        try:
            process = subprocess.Popen(arguments, shell=not bash, cwd=self.permission.folder, **streams)
        except (OSError, ValueError) as error:
            raise DataError(f"The command {self} cannot start ({error}). Run it alone to see why.") from error
        try:
            yield process
        finally:
            if process.poll() is None:
                process.terminate()
            for stream in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    stream.close()
            process.wait()


@functools.lru_cache(4)
def output_of(command: AllowedCommand) -> bytes:
    """The last few are kept, since the segments of a recording follow one another, on each side of a pair."""
    with command.reader() as stream:
        return stream.read()
