"""Finds the utterances in a folder of files, and says which files it passes over."""

import collections
import logging
import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from ..errors import DataError, some, warn

#: Files that lie beside speech as a matter of course. They are mentioned, but without a warning.
PAPERWORK = {"", ".txt", ".md", ".json", ".jsonl", ".csv", ".tsv", ".lab", ".phn", ".wrd", ".textgrid", ".pdf"}
PAPERWORK |= {".srt", ".vtt", ".stm", ".list"}


def files_below(folder: Path) -> list[Path]:
    """Every file at any depth. A hidden folder is listed itself, and not searched."""

    def refuse(error: OSError) -> None:
        raise DataError(f"Cannot list {error.filename}: {error.strerror}. Check its permissions.")

    found, visited = [], set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := Path(parent).resolve()) in visited:  # a link back up the tree
            folders.clear()
            continue
        visited.add(real)
        found += [Path(parent, name) for name in [*names, *filter(_is_hidden, folders)]]
        folders[:] = sorted(name for name in folders if not _is_hidden(name))
    return sorted(found)


def _is_hidden(name: str) -> bool:
    return name.startswith(".")


def by_id(folder: Path, files: list[Path], extensions: Collection[str]) -> dict[str, list[Path]]:
    """The files of those kinds, sorted by id. The id is the path below the folder, joined with hyphens."""
    found = collections.defaultdict(list)
    for path in files:
        if path.suffix.lower() in extensions and not _is_hidden(path.name):
            found["_".join("-".join((*path.relative_to(folder).parts[:-1], path.stem)).split())].append(path)
    return dict(sorted(found.items()))


def only_file(id: str, paths: list[Path]) -> Path:
    if re.search("[\ud800-\udfff]", id):
        raise DataError(f"the name {str(paths[0])!r} is in a legacy encoding, not UTF-8. Rename the file.")
    if len(paths) > 1:
        raise DataError(f"{paths[0]} and {paths[1]} would both be this utterance. Rename one.")
    return paths[0]


def mention_others(folder: Path, files: list[Path], used: Mapping[str, list[Path]]) -> None:
    taken = {path for paths in used.values() for path in paths}
    others = [path for path in files if path not in taken]
    usual = [path for path in others if path.suffix.lower() in PAPERWORK or _is_hidden(path.name)]
    if usual:
        logging.getLogger("splice_lhotse").info("In %s, these are not utterances: %s.", folder, _counted(usual))
    if odd := sorted(set(others) - set(usual)):
        warn(f"In {folder}, these files are left out: {_counted(odd)}.")


def _counted(paths: list[Path]) -> str:
    def kinds() -> Iterator[str]:
        counts = collections.Counter(path.suffix for path in paths)
        for suffix, count in counts.most_common():
            names = (path.name for path in paths if path.suffix == suffix)
            yield some(names) if count <= 3 or not suffix else f"{count} {suffix} files"

    return some(kinds(), 8)
