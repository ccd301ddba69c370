"""Any program as a recogniser."""

import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO

import numpy as np

from splice_lhotse import RecogniserError
from splice_lhotse.kaldi import write_archive
from splice_lhotse.plugin import Array, Recogniser

SHOWN_LINES = 5


class Command(Recogniser):
    """A shell command that reads a Kaldi archive and prints an id and its words on each line.

    The archive is binary, sorted by id, and comes on standard input. The command is run once for each batch
    of utterances. What it writes to standard error is shown only if it fails.

    With --recogniser-takes audio, standard input is a wav.scp instead: an id and a 16-bit WAV file on each line.
    """

    name = "command"
    usage = ":TEXT"

    def __init__(self, argument: str = "") -> None:
        super().__init__(argument)
        if not argument.strip():
            raise RecogniserError("The recogniser 'command' needs a command. Write 'command:./decode.sh'.")
        self._running: set[subprocess.Popen[bytes]] = set()

    def transcribe(self, features: Mapping[str, Array]) -> Iterator[tuple[str, str]]:
        with tempfile.TemporaryFile() as archive:
            write_archive(dict(sorted(features.items())), archive)
            yield from self._run(archive)

    def transcribe_audio(self, audio: Mapping[str, tuple[Array, int]]) -> Iterator[tuple[str, str]]:
        import soundfile

        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as listing:
            for number, id in enumerate(sorted(audio)):
                (samples, rate), path = audio[id], Path(folder, f"{number}.wav")
                soundfile.write(path, samples / np.abs(samples).max(initial=1), rate, "PCM_16")  # lowered, not clipped
                listing.write(f"{id} {path}\n".encode())
            yield from self._run(listing)

    def _run(self, given: IO[bytes]) -> Iterator[tuple[str, str]]:
        # Without pipefail, a decoder that dies early in a chain would look like one that heard nothing.
        shell = [bash, "-o", "pipefail"] if (bash := shutil.which("bash")) else ["sh"]
        given.seek(0)
        with tempfile.TemporaryFile() as complaints:
            with subprocess.Popen(
                [*shell, "-c", self.argument],
                stdin=given,
                stdout=subprocess.PIPE,
                stderr=complaints,
                start_new_session=True,  # so that the whole chain can be ended at once
            ) as process:
                self._running.add(process)
                try:
                    yield from _answers(process.stdout or ())
                    process.wait()
                finally:
                    self._running.discard(process)
                    _end(process)
            if process.returncode:
                raise RecogniserError(
                    f"It ended with status {process.returncode}. Run it alone to see why.{_last_lines(complaints)}"
                )

    def interrupt(self) -> None:
        for process in list(self._running):
            _end(process)


def _answers(lines: Iterable[bytes]) -> Iterator[tuple[str, str]]:
    for line in lines:
        try:
            fields = line.decode("utf-8-sig").split()
        except UnicodeDecodeError:
            raise RecogniserError(f"It printed {line[:40]!r}. Have it print ids and words as UTF-8 text.") from None
        if fields:
            yield fields[0], " ".join(fields[1:])


def _end(process: "subprocess.Popen[bytes]") -> None:
    if process.returncode is not None:
        return
    with suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        else:
            process.kill()


def _last_lines(file: IO[bytes]) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - 2000))
    lines = file.read().decode(errors="replace").splitlines()[-SHOWN_LINES:]
    return "".join(f"\n  {line}" for line in lines)
