"""Any program as a recogniser."""

import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from splice_lhotse import RecogniserError
from splice_lhotse.kaldi import write_archive
from splice_lhotse.plugin import Array, Recogniser

SHOWN_LINES = 5
#: It reads a process group, then waits for a second line. If its input ends instead, this process has died.
WATCHDOG = 'read -r group && { read -r finished || kill -s KILL -- "-$group"; }; rm -rf "$1"'


class Command(Recogniser):
    """A shell command that reads a Kaldi archive and prints an id and its words on each line.

    The archive is binary, sorted by id, and comes on standard input. The command is run once for each batch
    of utterances. What it writes to standard error is shown only if it fails, or hears nothing at all.

    With --recogniser-takes audio, standard input is a wav.scp instead: an id and a 16-bit WAV file on each line.

    With the option speakers=true, a batch holds whole speakers, and the environment variables UTT2SPK and SPK2UTT
    are the paths of its two tables.
    """

    name = "command"
    usage = ":TEXT"

    def __init__(self, argument: str = "", *, speakers: bool = False) -> None:
        super().__init__(argument)
        if not argument.strip():
            raise RecogniserError("The recogniser 'command' needs a command. Write 'command:./decode.sh'.")
        self.whole_speakers = speakers
        self.complaints = ""
        self._running: set[subprocess.Popen[bytes]] = set()

    def transcribe(self, features: Mapping[str, Array]) -> Iterator[tuple[str, str]]:
        return self._run(_write_archive, features, {id: id for id in features})

    def transcribe_audio(self, audio: Mapping[str, tuple[Array, int]]) -> Iterator[tuple[str, str]]:
        return self._run(_write_wav_scp, audio, {id: id for id in audio})

    def transcribe_speakers(self, inputs: Mapping[str, Any], speakers: Mapping[str, str]) -> Iterator[tuple[str, str]]:
        return self._run(_write_archive if self.takes == "features" else _write_wav_scp, inputs, speakers)

    def _run(
        self, write: Callable[..., None], inputs: Mapping[str, Any], speakers: Mapping[str, str]
    ) -> Iterator[tuple[str, str]]:
        # Without pipefail, a decoder that dies early in a chain would look like one that heard nothing.
        shell = [bash, "-o", "pipefail"] if (bash := shutil.which("bash")) else ["sh"]
        with _watched() as (folder, watchdog), tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as errors:
            write(dict(sorted(inputs.items())), given, folder)
            given.seek(0)
            with subprocess.Popen(
                [*shell, "-c", self.argument],
                stdin=given,
                stdout=subprocess.PIPE,
                stderr=errors,
                env=os.environ | (_write_speakers(speakers, folder) if self.whole_speakers else {}),
                start_new_session=True,  # so that the whole chain can be ended at once
            ) as process:
                self._running.add(process)
                try:
                    watchdog.write(b"%d\n" % process.pid)
                    yield from _answers(process.stdout or ())
                    process.wait()
                finally:
                    self._running.discard(process)
                    _end(process)
                    watchdog.write(b"finished\n")
            self.complaints = _last_lines(errors)
        if process.returncode:
            raise RecogniserError(
                f"It ended with status {process.returncode}. Run it alone to see why.{self.complaints}"
            )

    def interrupt(self) -> None:
        for process in list(self._running):
            _end(process)


@contextmanager
def _watched() -> Iterator[tuple[Path, IO[bytes]]]:
    """A temporary folder, and the input of a WATCHDOG. It cleans up even after this process is killed outright."""
    folder = tempfile.mkdtemp(prefix="splice-lhotse-")
    arguments = ["sh", "-c", WATCHDOG, "watchdog", folder]
    with subprocess.Popen(
        arguments, bufsize=0, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
    ) as watchdog:
        assert watchdog.stdin
        yield Path(folder), watchdog.stdin


def _write_archive(features: Mapping[str, Array], file: IO[bytes], folder: Path) -> None:
    write_archive(features, file)


def _write_wav_scp(audio: Mapping[str, tuple[Array, int]], file: IO[bytes], folder: Path) -> None:
    import soundfile

    for number, (id, (samples, rate)) in enumerate(audio.items()):
        path = folder / f"{number}.wav"
        soundfile.write(path, samples / np.abs(samples).max(initial=1), rate, "PCM_16")  # lowered, not clipped
        file.write(f"{id} {path}\n".encode())


def _write_speakers(speakers: Mapping[str, str], folder: Path) -> dict[str, str]:
    """Kaldi's two tables, sorted. It returns the environment variables that name them."""
    utt2spk = {id: [speakers[id]] for id in sorted(speakers)}
    spk2utt: dict[str, list[str]] = {speaker: [] for speaker in sorted(speakers.values())}
    for id in utt2spk:
        spk2utt[speakers[id]].append(id)
    for name, table in {"utt2spk": utt2spk, "spk2utt": spk2utt}.items():
        (folder / name).write_text("".join(f"{key} {' '.join(values)}\n" for key, values in table.items()), "utf-8")
    return {"UTT2SPK": str(folder / "utt2spk"), "SPK2UTT": str(folder / "spk2utt")}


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
