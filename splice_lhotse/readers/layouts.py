"""The table of sources: what kind of input a name stands for. Lhotse is imported only for cuts."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, NoReturn

from ..audio import files as audio
from ..core.source import Entries, ReadOptions, Source
from ..errors import DataError, some
from ..files.folders import files_below
from ..files.paths import reading
from ..kaldi import htk
from ..kaldi.datadir import directory_source, is_data_directory
from ..kaldi.specifiers import ReadSpecifier
from ..kaldi.tables import table_source
from .document import Document, suffix_of
from .folders import audio_file_source, audio_folder_source
from .json_lines import SUFFIXES as MANIFESTS
from .json_lines import lists_audio_files
from .listings import listing_source
from .plugins import plugin_records
from .transcripts import records_of

KINDS = "a folder of audio, a CSV or JSON list of recordings, a Kaldi table or data directory, or a Lhotse cut manifest"
TABLES = (".csv", ".tsv", ".list", ".stm", ".srt", ".vtt")


class Rule(NamedTuple):
    accepts: Callable[[Path], bool]
    open: Callable[[Path, ReadOptions], Source]


def named_source(name: str, options: ReadOptions) -> Source:
    if specifier := ReadSpecifier.parse("ark:-" if name == "-" else name):
        return table_source(specifier, options)
    if found := plugin_records(name):
        return listing_source(*found, options)
    path = Path(name.removeprefix("htk:"))
    with reading(path):
        if name.startswith("htk:"):
            return _htk_folder(path, files_below(path)) if path.is_dir() else htk.list_source(path)
        if not name or not path.exists():
            raise DataError(f"'{name}' does not exist. Name {KINDS}.")
        rule = next(rule for rule in (FOLDERS if path.is_dir() else FILES) if rule.accepts(path))
        return rule.open(path, options)


def _cuts(path: Path, options: ReadOptions) -> Source:
    from ..manifests.source import manifest_source, shar_source

    return (shar_source if path.is_dir() else manifest_source)(path, options)


def _table(path: Path, options: ReadOptions) -> Source:
    return listing_source(path, records_of(Document.read(path)), options)


def _loose_files(folder: Path, options: ReadOptions) -> Source:
    files = files_below(folder)
    return audio_folder_source(folder, files, options) or _htk_folder(folder, files)


def _htk_folder(folder: Path, files: list[Path]) -> Source:
    if source := htk.folder_source(folder, files):
        return source
    if not files:
        return Source(str(folder), Entries([]))
    if inner := sorted(filter(is_data_directory, {path.parent for path in files} - {folder})):
        raise DataError(f"{folder} is not a data directory itself. Name one of those in it: {some(map(str, inner))}")
    kinds = some(sorted({path.suffix or path.name for path in files}), 8)
    raise DataError(f"{folder} holds no audio, HTK files, feats.scp or wav.scp, only {kinds}. Check the path.")


def _refusal(message: str) -> Callable[[Path, ReadOptions], NoReturn]:
    def refuse(path: Path, options: ReadOptions) -> NoReturn:
        raise DataError(message.format(path=path))

    return refuse


MIX = "{path} holds both sides of a mix. Name {path}/noisy.jsonl.gz or {path}/clean.jsonl.gz."
TAR = (
    "{path} is a tar file. For Lhotse Shar, name its folder. WebDataset holds pickles, which can run "
    "code: if you trust it, pass CutSet.from_webdataset(...) in Python."
)
UNKNOWN = f"Cannot tell what {{path}} is. Name {KINDS}; for a Kaldi table, add the prefix ark: or scp:."

# In each table, the first rule that accepts a path opens it.
FOLDERS = [
    Rule(is_data_directory, directory_source),
    Rule(lambda path: (path / "noisy.jsonl.gz").exists(), _refusal(MIX)),
    Rule(lambda path: any(path.glob("cuts.[0-9]*.jsonl*")), _cuts),
    Rule(lambda path: True, _loose_files),
]
FILES = [
    Rule(lambda path: path.suffix.lower() in audio.EXTENSIONS, audio_file_source),
    Rule(lambda path: path.suffix.lower() in htk.EXTENSIONS, lambda path, options: htk.list_source(path)),
    Rule(lambda path: suffix_of(path) in TABLES, _table),
    Rule(lambda path: suffix_of(path) in MANIFESTS and lists_audio_files(path), _table),
    Rule(lambda path: suffix_of(path) in MANIFESTS, _cuts),
    Rule(lambda path: suffix_of(path) == ".tar", _refusal(TAR)),
    Rule(lambda path: True, _refusal(UNKNOWN)),
]
