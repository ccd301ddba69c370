"""Greedy decoding of Whisper under CTranslate2."""

import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from splice_lhotse import RecogniserError
from splice_lhotse.plugin import Array, Recogniser

if TYPE_CHECKING:
    from lhotse import FeatureExtractor

    from .whisper_encoder import WhisperEncoder

#: Whisper always reads this many frames.
WINDOW = 3000
#: Longer input is cut at the quietest moment among the last frames of each window.
CUT_WITHIN = 500
#: Its features have a floor this far under their peak, and digital silence has the second value.
DEPTH, SILENCE = 2.0, -1.5
#: Tokens for each frame. Nobody speaks this fast, so the limit only ends a hypothesis that loops.
TOKEN_RATE = 0.15
MOST_TOKENS = 448


class Whisper(Recogniser):
    """Whisper in CTranslate2's format, as faster-whisper uses it.

    DIR holds model.bin. The features are Lhotse's WhisperFbank. It decodes greedily in int8, without
    timestamps, and a multilingual model detects the language of each utterance.
    """

    name = "whisper"
    usage = ":DIR"
    requires: ClassVar = {"ctranslate2": "splice-lhotse[whisper]", "librosa": "splice-lhotse[whisper]"}

    def __init__(self, argument: str = "") -> None:
        super().__init__(argument)
        self.folder = Path(argument).expanduser().absolute()
        if not argument or not (self.folder / "model.bin").is_file():
            raise RecogniserError(
                f"There is no model.bin in '{argument}'. Write whisper:DIR with the folder of a faster-whisper "
                "model. ct2-transformers-converter makes one from a Hugging Face checkpoint."
            )
        self.dim = _load(self.folder).n_mels

    def frontend(self) -> "FeatureExtractor":
        from lhotse.features.whisper_fbank import WhisperFbank, WhisperFbankConfig

        return WhisperFbank(WhisperFbankConfig(num_filters=self.dim))

    def teacher(self) -> "WhisperEncoder":
        from .whisper_encoder import WhisperEncoder

        return WhisperEncoder.from_ctranslate(self.folder / "model.bin")

    def transcribe(self, features: Mapping[str, Array]) -> Iterator[tuple[str, str]]:
        model = _load(self.folder)
        for id, matrix in features.items():
            texts = [_decode(model, part) for part in _windows(matrix)]
            yield id, " ".join(word for text in texts for word in text.split())


@functools.lru_cache(1)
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


def _decode(model: Any, features: Array) -> str:
    """(T, D) with T at most WINDOW -> text."""
    import ctranslate2

    padded = np.full((1, features.shape[1], WINDOW), max(features.max() - DEPTH, SILENCE), np.float32)
    padded[0, :, : len(features)] = features.T
    encoded = model.encode(ctranslate2.StorageView.from_array(padded))
    task = [model.detect_language(encoded)[0][0][0], "<|transcribe|>"] if model.is_multilingual else []
    # CTranslate2 stops at half of max_length, as Whisper's own code does.
    limit = min(MOST_TOKENS, 2 * (20 + int(TOKEN_RATE * len(features))))
    prompt = ["<|startoftranscript|>", *task, "<|notimestamps|>"]
    (result,) = model.generate(encoded, [prompt], beam_size=1, max_length=limit)
    letters = "".join(token for token in result.sequences[0] if not token.startswith("<|"))
    return bytes(_byte_values()[letter] for letter in letters).decode(errors="replace")


@functools.cache
def _byte_values() -> dict[str, int]:
    """In Whisper's tokens a visible Latin-1 byte stands for itself, and the others count up from U+0100."""
    visible = [byte for byte in range(256) if chr(byte).isprintable() and byte != ord(" ")]
    hidden = [byte for byte in range(256) if byte not in visible]
    return {chr(byte): byte for byte in visible} | {chr(256 + place): byte for place, byte in enumerate(hidden)}
