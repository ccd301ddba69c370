"""Whisper's features, which both of its plugins take."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lhotse import FeatureExtractor

#: Whisper reads this many frames at a time.
WINDOW = 3000
#: Its features have a floor this far under their peak, and digital silence has the second value.
DEPTH, SILENCE = 2.0, -1.5


def whisper_fbank(bands: int | None) -> "FeatureExtractor":
    from lhotse.features.whisper_fbank import WhisperFbank, WhisperFbankConfig

    return WhisperFbank(WhisperFbankConfig(num_filters=bands))
