"""Whisper under CTranslate2. faster-whisper itself takes no features, so this follows its rules."""

import functools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from splice_lhotse import RecogniserError
from splice_lhotse.plugin import Array, Recogniser

from .caching import per_process
from .whisper_scale import WINDOW, whisper_fbank

if TYPE_CHECKING:
    from lhotse import FeatureExtractor

    from .whisper_encoder import WhisperEncoder

#: Longer input is cut at the quietest moment among the last frames of each window.
CUT_WITHIN = 500
#: CTranslate2 writes up to half as many.
MOST_TOKENS = 448
#: A window has no words if "no speech" is likelier than the first, and its tokens' mean log probability is low too.
NO_SPEECH, LOW_LOG_PROBABILITY = 0.6, -1.0


class Whisper(Recogniser):
    """Whisper in CTranslate2's format, as faster-whisper uses it.

    DIR is a folder that holds model.bin, or a name that faster-whisper knows, such as tiny.en. The features are
    Lhotse's WhisperFbank. It decodes in int8, without timestamps. Without a language, a multilingual model
    detects that of each utterance.
    """

    name = "whisper"
    usage = ":DIR"
    requires: ClassVar = {"ctranslate2": "splice-lhotse[whisper]", "librosa": "splice-lhotse[whisper]"}

    def __init__(self, argument: str = "", *, language: str | None = None, beams: int = 1) -> None:
        super().__init__(argument)
        if beams < 1:
            raise RecogniserError(f"{self} needs at least one beam, not {beams}.")
        self.folder, self.beams = _folder_of(argument), beams
        self.dim = _load(self.folder).n_mels
        self.language = self._language_token(language.lower()) if language else None

    def _language_token(self, code: str) -> str:
        known = ["en"]
        if _load(self.folder).is_multilingual:
            vocabulary = next(self.folder.glob("vocabulary.*")).read_text("utf-8")
            known = re.findall(r"<\|([a-z]{2,3})\|>", vocabulary)
        if code not in known:
            raise RecogniserError(f"{self} does not know the language '{code}'. It knows these: {' '.join(known)}.")
        return f"<|{code}|>"

    def prepare(self) -> None:
        if not self.folder.is_dir():  # on another machine
            self.folder = _folder_of(self.argument)
        _load(self.folder)

    def frontend(self) -> "FeatureExtractor":
        return whisper_fbank(self.dim)

    def teacher(self) -> "WhisperEncoder":
        from .whisper_encoder import WhisperEncoder

        return WhisperEncoder.from_ctranslate(self.folder / "model.bin")

    def transcribe(self, features: Mapping[str, Array]) -> Iterator[tuple[str, str]]:
        model = _load(self.folder)
        for id, matrix in features.items():
            language, words = self.language, []
            for window in _windows(matrix):
                encoded = _encode(model, window)
                if model.is_multilingual:
                    language = language or model.detect_language(encoded)[0][0][0]
                words += self._decode(model, encoded, language).split()
            yield id, " ".join(words)

    def _decode(self, model: Any, encoded: Any, language: str | None) -> str:
        task = [language, "<|transcribe|>"] if model.is_multilingual else []
        prompt = ["<|startoftranscript|>", *task, "<|notimestamps|>"]
        (result,) = model.generate(
            encoded,
            [prompt],
            beam_size=self.beams,
            max_length=MOST_TOKENS,
            return_scores=True,
            return_no_speech_prob=True,
        )
        tokens = result.sequences[0]
        is_doubtful = getattr(result, "no_speech_prob", 0) > NO_SPEECH
        if is_doubtful and result.scores[0] * len(tokens) / (len(tokens) + 1) <= LOW_LOG_PROBABILITY:  # the end counts
            return ""
        letters = "".join(token for token in tokens if not token.startswith("<|"))
        return bytes(_byte_values()[letter] for letter in letters).decode(errors="replace")


def _folder_of(name: str) -> Path:
    folder = Path(name).expanduser().absolute()
    if name and not folder.exists() and re.fullmatch(r"\w[\w.-]*(/[\w.-]+)?", name):
        folder = _download(name)
    if not name or not (folder / "model.bin").is_file():
        raise RecogniserError(
            f"There is no model.bin in '{name}'. Write whisper:DIR with the folder of a faster-whisper model, "
            "or a name such as whisper:tiny.en. For a transformers model, write hf:NAME."
        )
    return folder


def _download(name: str) -> Path:
    problem = f"There is no model.bin in '{name}', and faster-whisper"
    try:
        import faster_whisper
    except ImportError:
        raise RecogniserError(f"{problem} is not there to fetch it. Install splice-lhotse[whisper].") from None
    try:
        return Path(faster_whisper.download_model(name))
    except Exception as error:  # the Hub's client has no narrower class
        raise RecogniserError(f"{problem} cannot fetch a model of that name. {str(error).splitlines()[0]}") from error


@per_process
def _load(folder: Path) -> Any:
    import ctranslate2

    try:
        return ctranslate2.models.Whisper(str(folder), compute_type="int8")
    except (RuntimeError, ValueError, MemoryError) as error:
        raise RecogniserError(f"CTranslate2 cannot load {folder} as Whisper ({error}). Convert it again.") from error


def _windows(features: Array) -> Iterator[Array]:
    while len(features) > WINDOW:
        loudness = features[WINDOW - CUT_WITHIN : WINDOW].mean(axis=1)
        quietest = np.convolve(loudness, np.ones(20), "valid").argmin() + 10
        first, features = np.split(features, [WINDOW - CUT_WITHIN + quietest])
        yield first
    yield features


def _encode(model: Any, features: Array) -> Any:
    """(T, D) with T at most WINDOW. It is padded with zeros, which on Whisper's scale are not silence."""
    import ctranslate2

    padded = np.zeros((1, features.shape[1], WINDOW), np.float32)
    padded[0, :, : len(features)] = features.T
    return model.encode(ctranslate2.StorageView.from_array(padded))


@functools.cache
def _byte_values() -> dict[str, int]:
    """In Whisper's tokens a visible Latin-1 byte stands for itself, and the others count up from U+0100."""
    visible = [byte for byte in range(256) if chr(byte).isprintable() and byte != ord(" ")]
    hidden = [byte for byte in range(256) if byte not in visible]
    return {chr(byte): byte for byte in visible} | {chr(256 + place): byte for place, byte in enumerate(hidden)}
