"""Kaldi's extended file names: files, `-`, and commands, whose exit status we own and check."""

import io
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ..core.files import is_special, writing
from ..core.textfile import open_binary, reading, unzipped
from ..errors import DataError, OutputError


def is_file(location: str) -> bool:
    return location != "-" and not location.endswith("|") and not location.startswith("|") and not is_special(location)


def refuse_command(where: str, command: str) -> DataError:
    return DataError(f"{where} holds the command '{command}'. If you trust the file, pass --allow-commands.")


def resolve(path: str, listed_in: Path | None) -> str:
    """An absolute path: from the working directory as in Kaldi, or failing that from the list's own folder."""
    named = Path(path)
    with suppress(OSError):  # a name that is too long fails later, with the utterance's id
        if listed_in and not named.exists() and (listed_in.parent / named).exists():
            named = listed_in.parent / named
    return str(named.absolute())


@contextmanager
def _shell(command: str, **streams: Any) -> Iterator["subprocess.Popen[bytes]"]:
    # Without pipefail, a failure early in a chain would look like a short but complete table.
    shell = [bash, "-o", "pipefail"] if (bash := shutil.which("bash")) else ["sh"]
    process = subprocess.Popen([*shell, "-c", command], **streams)
    try:
        yield process
    finally:
        if process.poll() is None:
            process.terminate()
        for stream in filter(None, (process.stdin, process.stdout)):
            with suppress(OSError):
                stream.close()
        process.wait()


@contextmanager
def open_input(location: str) -> Iterator[Any]:
    """A buffered binary stream, decompressed if need be. A command's output must be read to its end."""
    with reading(location):
        if location == "-":
            stdin: Any = sys.stdin.buffer
            yield unzipped(stdin if hasattr(stdin, "peek") else io.BufferedReader(stdin))
        elif location.endswith("|"):
            with _shell(location[:-1], stdout=subprocess.PIPE) as process:
                try:
                    yield unzipped(process.stdout)
                except (DataError, EOFError):
                    with suppress(subprocess.TimeoutExpired):  # the command's failure is the better message
                        _check_input(location, process.wait(timeout=0.5))
                    raise
                _check_input(location, process.wait())
        else:
            with open_binary(location) as file:
                yield unzipped(file)


def _check_input(command: str, status: int) -> None:
    if status not in (0, 128 + signal.SIGPIPE):  # `... | head` ends its producer on purpose
        raise DataError(f"The command '{command}' failed with status {status}. Run it alone to see why.")


def command_output(command: str) -> io.BytesIO:
    with open_input(command) as stream:
        return io.BytesIO(stream.read())


@contextmanager
def open_output_stream(location: str) -> Iterator[IO[bytes]]:
    """Standard output, `| command`, a device or a named pipe."""
    with writing("standard output" if location == "-" else location):
        if location == "-":
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif location.startswith("|"):
            with _shell(location[1:], stdin=subprocess.PIPE) as process:
                assert process.stdin
                try:
                    yield process.stdin
                    process.stdin.close()
                except BrokenPipeError:
                    raise OutputError(
                        f"The command '{location}' ended early, with status {process.wait()}. Try it alone."
                    ) from None
                if status := process.wait():
                    raise OutputError(f"The command '{location}' failed with status {status}. Run it alone to see why.")
        else:
            with Path(location).open("wb") as file:
                yield file
