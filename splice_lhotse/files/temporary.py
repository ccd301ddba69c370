"""Temporary files and folders that do not pile up, even when runs are killed."""

import glob
import os
import re
import shutil
import socket
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .paths import PathLike, writing

#: Where nobody can ask whether its owner lives, a temporary counts as abandoned after two days without a change.
ABANDONED_SECONDS = 2 * 24 * 3600


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


@contextmanager
def temporary_beside(path: Path) -> Iterator[Path]:
    """A free name in the same folder, removed afterwards. What killed runs left there is removed first."""
    prefix = f".{path.name[:100]}."
    for other in path.parent.glob(f"{glob.escape(prefix)}*.tmp"):
        owner = re.fullmatch(r"(.+)\.(\d+)\.[0-9a-f]{8}\.tmp", other.name.removeprefix(prefix))
        if owner and _is_abandoned(other, owner[1], int(owner[2])):
            remove(other)
    temporary = path.with_name(f"{prefix}{socket.gethostname()}.{os.getpid()}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        yield temporary
    finally:
        remove(temporary)


def _is_abandoned(path: Path, host: str, pid: int) -> bool:
    try:
        if host == socket.gethostname() and os.name == "posix":  # elsewhere signal 0 is not a mere question
            os.kill(pid, 0)
            return False
        return time.time() - max(member.lstat().st_mtime for member in (path, *path.glob("*"))) > ABANDONED_SECONDS
    except ProcessLookupError:
        return True
    except (OSError, OverflowError):
        return False


@contextmanager
def scratch_directory(parent: PathLike | None = None) -> Iterator[Path]:
    with temporary_beside(Path(parent or tempfile.gettempdir()).absolute() / "splice-lhotse") as folder:
        with writing(folder.parent, "Choose another folder with --scratch."):
            folder.parent.mkdir(parents=True, exist_ok=True)
            folder.mkdir(mode=0o700)
        yield folder
