"""CutSets and cut manifests as sources."""

import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from lhotse.cut import Cut, MixedCut, PaddingCut
from lhotse.cut.set import deserialize_cut

from ..audio.files import check_whole, one_channel
from ..core.source import Audio, Data, Entry, Matrix, Reading, Source, Unusable
from ..core.textfile import read_lines
from ..errors import DataError
from ..kaldi.specifiers import Location
from ..kaldi.streams import refuse_command
from ..kaldi.tables import StoredMatrix, script_items
from ..numerics import Array

#: A field by which each other kind of Lhotse manifest shows itself.
OTHER_MANIFESTS = {"sources": "recordings", "storage_type": "features", "recording_id": "supervisions"}


def _leaves(cut: Cut) -> list[Cut]:
    return [leaf for track in cut.tracks for leaf in _leaves(track.cut)] if isinstance(cut, MixedCut) else [cut]


def _audio_sources(cut: Cut) -> list[Any]:
    return [source for leaf in _leaves(cut) if getattr(leaf, "recording", None) for source in leaf.recording.sources]


def _stored_features(cut: Cut) -> list[Any]:
    return [leaf.features for leaf in _leaves(cut) if getattr(leaf, "features", None)]


@contextmanager
def _loading(what: str, files: Iterable[str]) -> Iterator[None]:
    """Lhotse fails in many ways, with messages that print the whole cut."""
    try:
        yield
    except Exception as error:
        missing = [file for file in files if not Path(file).exists()]
        cause = (
            f"{missing[0]} is missing"
            if missing
            else f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:200]}"
        )
        raise DataError(f"Lhotse cannot load its {what} ({cause}). Check the manifest against the files.") from error


@dataclass(frozen=True)
class CutFeatures(Matrix):
    cut: Cut

    def size(self) -> int:
        return int(100 * self.cut.duration)

    def files(self) -> list[str]:
        stored = [str(features.storage_path) for features in _stored_features(self.cut) if features.storage_path]
        return [Location.parse(path).path for path in stored]

    def read(self) -> Array:
        with _loading("features", self.files()):
            for features in _stored_features(self.cut):
                if features.storage_type == "kaldiio" and not features.storage_path.endswith((".scp", "|")):
                    StoredMatrix(Location.parse(features.storage_path)).read()  # fails in our words, not C++'s
            return np.array(self.cut.load_features())


@dataclass(frozen=True)
class CutAudio(Audio):
    """A cut's audio, or of a mixture only the tracks with these indices."""

    cut: Cut
    channel: int | None
    tracks: tuple[int, ...] | None = None

    def size(self) -> int:
        return int(100 * self.cut.duration)

    def files(self) -> list[str]:
        return [source.source for source in _audio_sources(self.cut) if source.type == "file"]

    def read(self) -> tuple[Array, int]:
        for path in self.files():
            check_whole(path)  # Lhotse would pad it
        with _loading("audio", self.files()):
            if self.tracks is None:
                samples = self.cut.load_audio()
            else:
                samples = sum(self.cut.load_audio(mixed=False)[index] for index in self.tracks)
                samples = np.atleast_2d(samples)[:, : self.cut.num_samples]
        return one_channel(samples, self.channel, "the cut"), self.cut.sampling_rate


def _tracks(cut: Cut, data: Data) -> tuple[Data, Data] | None:
    """Speech is the supervised tracks, or without any the first. Noise is what else sounds at the same time."""
    if not isinstance(cut, MixedCut) or cut.num_channels > 1:
        return None
    audible = [track for track in cut.tracks if not track.mute]
    real = {index: track for index, track in enumerate(audible) if not isinstance(track.cut, PaddingCut)}
    leads = [track for track in real.values() if track.cut.supervisions and track.snr is None] or [*real.values()][:1]

    def is_noise(track: Any) -> bool:
        ends = (
            min(each.offset + each.cut.duration for each in (track, lead)) - max(track.offset, lead.offset)
            for lead in leads
        )
        return all(track is not lead for lead in leads) and (track.snr is not None or max(ends) > 1e-3)

    noise = tuple(index for index, track in real.items() if is_noise(track))
    if not noise:
        return None
    if not isinstance(data, CutAudio):
        approximate = Unusable("it mixes stored features. Pass --frontend to mix its audio instead, or pass --clean.")
        return approximate, approximate
    return CutAudio(cut, data.channel, tuple(index for index in real if index not in noise)), CutAudio(
        cut, data.channel, noise
    )


def _entry(cut: Cut, origin: str, how: Reading) -> Entry:
    data: Data
    if cut.has_recording and (how.prefer_audio or not cut.has_features):
        data = CutAudio(cut, how.channel)
    elif any(isinstance(leaf, PaddingCut) for leaf in _leaves(cut)):
        data = Unusable("its stored features are padded, and padding would count as speech. Pad afterwards.")
    else:
        data = CutFeatures(cut) if cut.has_features else Unusable("it has neither features nor audio. Attach one.")
    supervisions = sorted(cut.supervisions, key=lambda each: each.start)
    texts = [each.text for each in supervisions if each.text is not None]
    speaker = next((str(each.speaker) for each in supervisions if each.speaker is not None), None)
    customs = [getattr(holder, "custom", None) or {} for holder in (cut, *supervisions)]
    environment = next((str(custom["environment"]) for custom in customs if "environment" in custom), None)
    tracks = _tracks(cut, data)
    return Entry(str(cut.id), data, origin, " ".join(texts) if texts else None, speaker, environment, cut, tracks)


def cuts_source(cuts: Iterable[Cut], how: Reading, name: str = "the CutSet") -> Source:
    """The set is iterated once: a lazy mix would draw other noises on a second pass."""
    return Source(name, (_entry(cut, name, how) for cut in cuts))


def manifest_source(path: Path, how: Reading) -> Source:
    entries = _manifest_entries(path, how)
    return Source(str(path), entries, [str(path)])


def _manifest_entries(path: Path, how: Reading) -> Iterator[Entry]:
    vetted: set[str] = set()
    for place, item in _json_items(path):
        if not isinstance(item, dict) or not str(item.get("type")).endswith("Cut"):
            kind = next((name for key, name in OTHER_MANIFESTS.items() if isinstance(item, dict) and key in item), None)
            advice = "Make cuts with CutSet.from_manifests or `lhotse cut simple`."
            raise DataError(
                f"{path} is {f'a manifest of {kind}, not of cuts' if kind else 'not a cut manifest'}. {advice}"
            )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                entry = _entry(deserialize_cut(item), str(path), how)
            entry.data.size(), entry.data.files()
        except (LookupError, TypeError, ValueError, AttributeError, AssertionError, OverflowError) as error:
            raise DataError(
                f"{place}: this cut is malformed ({type(error).__name__}: {error}). Write it again."
            ) from error
        if not how.allow_commands:
            _refuse_commands(entry, how, vetted)
        yield entry


def _refuse_commands(entry: Entry, how: Reading, vetted: set[str]) -> None:
    if isinstance(entry.data, Audio):
        for source in _audio_sources(entry.cut):
            if source.type == "command" or str(source.source).startswith("pipe:"):
                raise refuse_command(str(entry), source.source)
        return
    for features in _stored_features(entry.cut):
        path = str(features.storage_path).strip()
        if "|" in path or path.startswith("pipe:"):
            raise refuse_command(str(entry), path)
        if features.storage_type == "kaldiio" and path.endswith(".scp") and path not in vetted:
            vetted.add(path)
            for _ in script_items(path, how):  # raises at a command
                pass


def _json_items(path: Path) -> Iterator[tuple[str, Any]]:
    """The items of a JSON array or of JSON lines, whatever the file is called."""
    lines = read_lines(path)
    for number, line in lines:
        whole = line.startswith("[")
        try:
            parsed = json.loads("\n".join([line, *(rest for _, rest in lines)]) if whole else line)
        except (ValueError, RecursionError) as error:
            raise DataError(f"{path}, line {number}: the manifest is truncated or not JSON. Write it again.") from error
        for item in parsed if whole else [parsed]:
            yield str(path) if whole else f"{path}, line {number}", item
