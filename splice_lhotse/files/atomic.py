"""Files and directories that appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..errors import OutputError
from .guard import claim
from .paths import PathLike, is_special, real_path, writing
from .temporary import remove, temporary_beside

#: Lists the kind of output in a directory, then its files, so that a later run knows what it may replace.
MARKER = ".splice-lhotse"


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """A temporary name for what will replace this real path. Every output starts here."""
    with claim(target), temporary_beside(target) as temporary:
        yield temporary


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
    with writing(path), staged(target) as temporary:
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
def atomic_directory(
    path: PathLike, kind: str, review: Callable[[Path, list[Path]], list[Path]] = lambda staging, added: added
) -> Iterator[Path]:
    """Yield a staging directory that replaces `path` on success.

    Files that the user added to the old one are kept. `review` gets the finished staging directory and those
    files, and returns the ones that still belong there.
    """
    target = check_replaceable(path, kind)
    with writing(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        with staged(target) as staging:
            staging.mkdir()
            yield staging
            names = sorted(child.name for child in staging.iterdir())
            (staging / MARKER).write_text("\n".join([kind, *names, ""]), "utf-8")
            for child in staging.iterdir():
                if child.is_file():
                    with child.open("ab") as file:
                        flush_to_disk(file)
            if target.exists():
                _carry_over(review(staging, _added(target, staging)), staging)
                _replace_directory(staging, target)
            else:
                staging.rename(target)


def _added(old: Path, new: Path) -> list[Path]:
    ours = set(_listed(old)[1:])
    return sorted(child for child in old.iterdir() if child.name not in ours and not (new / child.name).exists())


def _carry_over(paths: list[Path], new: Path) -> None:
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            shutil.copytree(path, new / path.name, symlinks=True, dirs_exist_ok=True, copy_function=_copy_if_absent)
        else:
            shutil.copy2(path, new / path.name, follow_symlinks=False)


def _copy_if_absent(source: str, target: str) -> None:
    if not os.path.lexists(target):
        shutil.copy2(source, target)


def _replace_directory(staging: Path, target: Path) -> None:
    """No rename replaces a full directory. The old one steps aside first, under a name that no clean-up removes."""
    previous = target.rename(target.with_name(f"{target.name}.previous-{uuid.uuid4().hex[:8]}"))
    try:
        staging.rename(target)
    except BaseException:
        previous.rename(target)
        raise
    remove(previous)
