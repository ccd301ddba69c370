"""Finds the files of a PocketSphinx model."""

from collections.abc import Sequence
from pathlib import Path

from splice_lhotse import RecogniserError

#: The settings that say what to search, each with the endings of the files that go there.
SEARCHES: dict[str, tuple[str, ...]] = {
    "lm": (".lm", ".arpa", ".lm.bin", ".dmp", ".lm.gz", ".arpa.gz", ".dmp.gz", ".lm.bz2", ".arpa.bz2"),
    "jsgf": (".gram", ".jsgf"),
    "fsg": (".fsg",),
    "kws": (".kws",),
    "lmctl": (".lmctl",),
    "keyphrase": (),
    "allphone": (),
}
#: The bundled model comes with such a model of phones, beside its model of words.
PHONE_MODEL = "-phone.lm"


def model_files(folder: Path, named: Sequence[str]) -> dict[str, str | None]:
    """The settings for the files in the folder, but for those that the user has `named`."""
    files: dict[str, str | None] = {"lm": None}
    if "hmm" not in named:
        files["hmm"] = str(_needed(folder, ("mdef",), "an acoustic model (a folder with mdef)").parent)
    if "dict" not in named:
        files["dict"] = str(_needed(folder, (".dict", ".dic"), "a dictionary (*.dict or *.dic)"))
    if not SEARCHES.keys() & named and (language := _only(folder, sum(SEARCHES.values(), ()))):
        search = next(name for name, endings in SEARCHES.items() if language.name.lower().endswith(endings))
        files[search] = str(language)
    if "mllr" not in named and (transform := _only(folder, ("mllr_matrix",))):
        files["mllr"] = str(transform)
    return files


def _needed(folder: Path, endings: tuple[str, ...], what: str) -> Path:
    if path := _only(folder, endings):
        return path
    raise RecogniserError(f"{folder} lacks {what}. Write pocketsphinx:DIR with a folder that holds the model.")


def _only(folder: Path, endings: tuple[str, ...]) -> Path | None:
    """In the folder itself, or else one folder down. An archive from macOS has a hidden file beside each."""
    for pattern in ("[!.]*", "[!.]*/[!.]*"):
        paths = (path for path in sorted(folder.glob(pattern)) if path.is_file() and PHONE_MODEL not in path.name)
        found = [path for path in paths if path.name.lower().endswith(endings)]
        if len(found) > 1:
            raise RecogniserError(f"{folder} holds both {found[0]} and {found[1]}. Keep only the one to use.")
        if found:
            return found[0]
    return None
