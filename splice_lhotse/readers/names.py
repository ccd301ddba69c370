"""How a name in a table finds its recording: by id, file name or path, and only where there is no doubt."""

import collections
import functools
import posixpath
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

from ..audio.files import EXTENSIONS, Clip
from ..core.source import Entry
from ..kaldi.htk import EXTENSIONS as HTK_EXTENSIONS

#: Zero-width spaces, byte-order marks and marks of direction, which come along when text is pasted.
MARKS = re.compile("[\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")
SUFFIXES = EXTENSIONS | HTK_EXTENSIONS


def without_marks(text: str) -> str:
    return text if text.isascii() else MARKS.sub("", text)


def parts_of(name: str) -> list[str]:
    """A path's folders and its stem, each spelt as in an id."""
    stem, dot, suffix = name.rpartition(".")
    path = stem if (dot + suffix).lower() in SUFFIXES else name
    parts = posixpath.normpath(without_marks(path).replace("\\", "/")).split("/")
    return ["_".join(part.split()) for part in parts if part not in ("", "..")] or [name]


def key_of(parts: Sequence[str]) -> str:
    """As the id of a file below a folder, and in one Unicode form: macOS stores é as two code points."""
    return unicodedata.normalize("NFC", "-".join(parts))


def file_of(entry: Entry) -> str | None:
    source = entry.data.place.source if isinstance(entry.data, Clip) and not entry.data.place.offset else None
    return source if isinstance(source, str) else None


def _endings(name: str) -> list[str]:
    """The keys of a path and of its ever shorter ends."""
    parts = parts_of(name)
    return [key_of(parts[first:]) for first in range(len(parts))]


class Names:
    """The names of a table. `entries` are all that will ask for one, or none if they come as a stream."""

    def __init__(self, names: Collection[str], entries: Sequence[Entry] = ()) -> None:
        self._names, self._entries = names, entries

    def find(self, entry: Entry) -> str | None:
        """The name that means this entry, or else its recording."""
        if entry.id in self._names:
            return entry.id
        id, file = key_of(parts_of(entry.id)), file_of(entry)
        spelt_alike = [name for name in self._by_ending.get(id, ()) if key_of(parts_of(name)) == id]
        if len(spelt_alike) == 1 and spelt_alike[0] not in self._ids:
            return spelt_alike[0]
        for ending in [*(_endings(file) if file else ()), id]:
            if names := self._by_ending.get(ending):
                is_sure = len(names) == 1 and self._holders[ending] <= 1 and not self._means_another(names[0], ending)
                return names[0] if is_sure else None
        return None

    def rivals(self, entry: Entry) -> list[str]:
        """The names that might mean this entry."""
        return self._by_ending.get(_endings(file_of(entry) or entry.id)[-1], [])

    def _means_another(self, name: str, ending: str) -> bool:
        """`anna/1.wav` may mean `noisy/1.wav`, but not `bert/1.wav` where the input has a folder `anna` too."""
        if name in self._ids:
            return True
        endings = _endings(name)
        longer = endings.index(ending) - 1
        return longer >= 0 and (len(endings) - longer, key_of([parts_of(name)[longer]])) in self._folders

    @functools.cached_property
    def _by_ending(self) -> dict[str, list[str]]:
        found = collections.defaultdict(list)
        for name in self._names:
            for ending in _endings(name):
                found[ending].append(name)
        return dict(found)

    @functools.cached_property
    def _ids(self) -> set[str]:
        return {entry.id for entry in self._entries}

    @functools.cached_property
    def _holders(self) -> collections.Counter[str]:
        """How many recordings end in each way."""
        return collections.Counter(ending for file in self._files() for ending in _endings(file))

    @functools.cached_property
    def _folders(self) -> set[tuple[int, str]]:
        """The parts of the recordings' paths, each after its place from the end."""
        paths = map(parts_of, self._files())
        return {(depth, key_of([part])) for parts in paths for depth, part in enumerate(reversed(parts), 1)}

    def _files(self) -> Iterable[str]:
        return {file_of(entry) or entry.id for entry in self._entries}
