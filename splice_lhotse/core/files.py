"""Files and directories that appear whole or not at all, and temporaries that do not pile up."""

import glob
import os
import shutil
import socket
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import OutputError

PathLike = str | os.PathLike[str]

#: Lists the kind of output in a directory, then its files, so that a later run knows what it may replace.
MARKER = ".splice-lhotse"


@contextmanager
def writing(path: PathLike, remedy: str = "Check the path, its permissions and the free space.") -> Iterator[None]:
    """Turn the system's errors into ours."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from error


def real_path(path: PathLike) -> Path:
    """Where an output really goes. The system's complaint about the name comes now, and in our words."""
    with writing(path):
        with suppress(FileNotFoundError):
            Path(path).stat()
        return Path(path).resolve()


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


@contextmanager
def temporary_beside(path: Path) -> Iterator[Path]:
    """A free name in the same folder, removed afterwards. What killed runs left there is removed first."""
    prefix = f".{path.name[:100]}.{socket.gethostname()}."
    for stale in path.parent.glob(f"{glob.escape(prefix)}*.tmp"):
        owner = stale.name[len(prefix) :].split(".")[0]
        if owner.isdigit() and not _is_running(int(owner)):
            remove(stale)
    temporary = path.with_name(f"{prefix}{os.getpid()}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        yield temporary
    finally:
        remove(temporary)


def _is_running(pid: int) -> bool:
    try:
        if os.name == "posix":  # elsewhere signal 0 is not a mere question
            os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True


@contextmanager
def scratch_directory(parent: PathLike | None = None) -> Iterator[Path]:
    with temporary_beside(Path(parent or tempfile.gettempdir()).absolute() / "splice-lhotse") as folder:
        with writing(folder.parent, "Choose another folder with --scratch."):
            folder.parent.mkdir(parents=True, exist_ok=True)
            folder.mkdir(mode=0o700)
        yield folder


def is_special(path: PathLike) -> bool:
    """Devices and named pipes, which are written in place and read only once."""
    named = Path(path)
    stream = named.parent == Path("/dev/fd") or named in (Path("/dev/stdout"), Path("/dev/stdin"))
    try:
        return stream or not (stat.S_ISREG(mode := named.stat().st_mode) or stat.S_ISDIR(mode))
    except OSError:
        return False


def flush_to_disk(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def prepare_file(path: PathLike) -> Path:
    """The real location of an output file, whose folder now exists."""
    target = real_path(path)
    with writing(path):
        if target.is_dir():
            raise OutputError(f"{path} is a directory. Name a file.")
        target.parent.mkdir(parents=True, exist_ok=True)
    return target


@contextmanager
def atomic_file(path: PathLike) -> Iterator[BinaryIO]:
    if is_special(path):
        with writing(path), Path(path).open("wb") as file:
            yield file
        return
    target = prepare_file(path)
    with writing(path), temporary_beside(target) as temporary:
        with temporary.open("wb") as file:
            yield file
            flush_to_disk(file)
        temporary.replace(target)


def _listed(folder: Path) -> list[str]:
    return (folder / MARKER).read_text("utf-8", "replace").splitlines() if (folder / MARKER).is_file() else []


def check_replaceable(path: PathLike, kind: str) -> Path:
    """The real location of an output directory, if it is new, empty or an earlier output of the same kind."""
    target = real_path(path)
    with writing(path):
        if target.exists() and (target.is_file() or (any(target.iterdir()) and _listed(target)[:1] != [kind])):
            raise OutputError(f"{path} exists and is not an earlier {kind}. Choose a new directory, or remove it.")
        if Path.cwd().is_relative_to(target):
            raise OutputError(f"{path} holds the working directory, so it cannot be replaced. Name another.")
    return target


@contextmanager
def atomic_directory(path: PathLike, kind: str) -> Iterator[Path]:
    """Yield a staging directory that replaces `path` on success. Files that the user added are kept."""
    target = check_replaceable(path, kind)
    with writing(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        with temporary_beside(target) as staging:
            staging.mkdir()
            yield staging
            names = sorted(each.name for each in staging.iterdir())
            (staging / MARKER).write_text("\n".join([kind, *names, ""]), "utf-8")
            for each in staging.iterdir():
                if each.is_file():
                    with each.open("ab") as file:
                        flush_to_disk(file)
            if target.exists():
                _carry_over(target, staging)
                _exchange(staging, target)
            else:
                staging.rename(target)


def _carry_over(old: Path, new: Path) -> None:
    ours = set(_listed(old)[1:])
    for each in old.iterdir():
        # Kaldi's split directories would point into the old archive; its scripts make them again.
        split = each.is_dir() and each.name.removeprefix("split").removesuffix("utt").isdigit()
        if each.name in ours or (new / each.name).exists() or (split and each.name.startswith("split")):
            continue
        if each.is_dir() and not each.is_symlink():
            shutil.copytree(each, new / each.name, symlinks=True)
        else:
            shutil.copy2(each, new / each.name, follow_symlinks=False)


def _exchange(staging: Path, target: Path) -> None:
    """Swap two directories: in one step on Linux, and otherwise so that no moment loses the old one."""
    if sys.platform == "linux":
        import ctypes

        here, exchange = -100, 2  # AT_FDCWD, RENAME_EXCHANGE
        rename = getattr(ctypes.CDLL(None), "renameat2", None)
        if rename and rename(here, bytes(staging), here, bytes(target), exchange) == 0:
            return
    previous = target.rename(target.with_name(f"{target.name}.previous-{uuid.uuid4().hex[:8]}"))
    try:
        staging.rename(target)
    except BaseException:
        previous.rename(target)
        raise
    remove(previous)


class InputGuard:
    """Refuses inputs that the outputs would replace. Outputs are staged, so a late refusal loses nothing."""

    def __init__(self, outputs: Iterable[PathLike]) -> None:
        self.outputs = [path for each in outputs if not is_special(each) and (path := real_path(each)).exists()]
        self.last: object = None

    def check(self, inputs: Iterable[PathLike]) -> None:
        for each in inputs if self.outputs else ():
            if each != self.last:  # consecutive utterances mostly share an archive
                self.last, path = each, Path(os.path.realpath(each))
                for output in self.outputs:
                    if path.is_relative_to(output):
                        raise OutputError(f"Writing {output} would replace the input {each}. Write elsewhere.")
