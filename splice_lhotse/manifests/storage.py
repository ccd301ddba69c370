"""Finds everything that a cut keeps in files or commands, however deeply it is nested in tracks and transforms."""

import copy
import dataclasses
import pickle
import shlex
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lhotse import AudioSource, Features
from lhotse.array import Array as LhotseArray
from lhotse.augmentation import AudioTransform
from lhotse.cut import Cut
from lhotse.utils import fastcopy

from ..audio.decoding import check_whole
from ..errors import CommandRefused, DataError, OutputError
from ..files.commands import AllowedCommand, Permission
from ..files.guard import note_input
from ..files.paths import input_path
from ..files.places import Place
from ..kaldi.rows import Rows
from ..kaldi.stored import StoredMatrix
from ..numerics import Array

#: Lhotse reads files of these kinds with a shell command that holds their names.
READ_BY_SHELL = (".sph", ".opus")


def rewritten(value: Any, change: Callable[[Any], Any], skip: Collection[str] = ()) -> Any:
    """A copy with `change` applied to every audio source and stored array, except in the fields to skip."""
    if isinstance(value, AudioSource | Features | LhotseArray):
        return change(value)
    if isinstance(value, list):
        return [rewritten(item, change, skip) for item in value]
    if isinstance(value, dict):
        return {key: rewritten(item, change, skip) for key, item in value.items()}
    if not dataclasses.is_dataclass(value) or isinstance(value, type):
        return value
    result = copy.copy(value)
    for name, field in vars(value).items():
        if name == "transforms" and field:  # they may still be plain data, which hides what they hold
            field = [
                AudioTransform.from_dict(copy.deepcopy(item)) if isinstance(item, dict) else item for item in field
            ]
        vars(result)[name] = field if name in skip else rewritten(field, change, skip)
    return result


@dataclasses.dataclass
class _PlacedAudio(AudioSource):
    """Lhotse would pad a truncated file, ignore a command's failure, and run it again for every cut."""

    place: Any = None

    def load_audio(self, *arguments: Any, **options: Any) -> Array:
        check_whole(self.place)
        path = self.place.source
        if isinstance(path, str) and (shlex.quote(path) == path or not path.lower().endswith(READ_BY_SHELL)):
            return AudioSource("file", self.channels, path).load_audio(*arguments, **options)
        return AudioSource("memory", self.channels, self.place.start(-1)).load_audio(*arguments, **options)


@dataclasses.dataclass
class _ArchivedFeatures(Features):
    """Lhotse's reader of archives runs commands, serves stale data, and is not safe across a fork."""

    matrix: Any = None

    def load(self, *arguments: Any, **options: Any) -> Array:
        data = pickle.dumps(self.matrix.read().astype("float32"))
        return Features.load(fastcopy(self, storage_type="memory_raw", storage_key=data), *arguments, **options)


@dataclasses.dataclass(frozen=True)
class Anchor:
    """Makes a cut safe to load on any worker: its paths are absolute and guarded, and its commands permitted."""

    permission: Permission
    _scripts: dict[str, Rows] = dataclasses.field(default_factory=dict)

    def __call__(self, cut: Cut, loading: str) -> Cut:
        """`loading` is the field that will be read: "recording", "features" or "custom"."""
        unread = {"custom": {"features"}, "features": {"recording", "custom"}, "recording": {"features", "custom"}}
        return rewritten(cut, self._anchored, {"supervisions", *unread[loading]})

    def _anchored(self, stored: Any) -> Any:
        return self._audio(stored) if isinstance(stored, AudioSource) else self._array(stored)

    def _audio(self, audio: AudioSource) -> AudioSource:
        if audio.type == "shar":
            raise DataError("its audio is in a Lhotse Shar archive. Name the Shar folder, and not this manifest.")
        if audio.type == "memory":
            return audio
        text = str(audio.source)
        if audio.type == "command" or text.startswith("pipe:"):
            place = Place(AllowedCommand(text.removeprefix("pipe:"), self.permission))
        elif audio.type == "url" and "://" in text:
            return audio
        else:
            place = Place(input_path(text))
        return _PlacedAudio(**vars(audio), place=place)

    def _array(self, array: Any) -> Any:
        if array.storage_type == "shar":
            raise DataError("its data is in a Lhotse Shar archive. Name the Shar folder, and not this manifest.")
        if array.storage_type.startswith("memory"):
            return array
        path, key = str(array.storage_path).strip(), str(array.storage_key)
        if array.storage_type == "kaldiio":
            matrix = self._matrix(path, key)
            if isinstance(array, Features):
                return _ArchivedFeatures(**vars(array), matrix=matrix)
            return fastcopy(array, storage_type="memory_raw", storage_key=pickle.dumps(matrix.read()))
        if "|" in path or "pipe:" in path + key:
            AllowedCommand(path, self.permission)  # Lhotse will run it, if this does not refuse
            return array
        if "://" in path:
            return array
        if array.storage_type.endswith("_files"):
            note_input(Path(path, key))
        return fastcopy(array, storage_path=input_path(path))

    def _matrix(self, path: str, key: str) -> StoredMatrix:
        if not path.endswith(".scp"):
            return StoredMatrix.at(path, None, self.permission)
        if path not in self._scripts:
            self._scripts[path] = Rows.read(path)
        if not (line := self._scripts[path].get(key)):
            raise DataError(f"{path} does not list {key}. Check the manifest against it.")
        return StoredMatrix.at(line, Path(path), self.permission)


@contextmanager
def loading(what: str) -> Iterator[None]:
    """Lhotse fails in many ways, with messages that print the whole cut."""
    try:
        yield
    except (CommandRefused, OutputError):
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        if isinstance(error, DataError):
            raise DataError(cause) from error
        cause = f"{type(error).__name__}: {cause[:200]}"
        raise DataError(f"Lhotse cannot load its {what} ({cause}). Check the manifest against the files.") from error
