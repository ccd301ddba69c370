"""Recognisers that did not teach the pretrained model. They are downloaded from the Hugging Face Hub."""

import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import torch
from numpy.typing import NDArray

from egs.common.whisper import whisper_folder
from splice_lhotse.plugin import Recogniser
from splice_lhotse_recognisers import Whisper


class Wav2Vec2(Recogniser):
    """Greedy CTC decoding. It reads the waveform, so it meets our audio and not our features."""

    name = "wav2vec2"
    takes = "audio"

    def transcribe_audio(self, audio: Mapping[str, tuple[NDArray, int]]) -> Iterator[tuple[str, str]]:
        processor, model = _load(self.argument)
        for id, (samples, rate) in audio.items():
            with torch.no_grad():
                logits = model(**processor(samples, sampling_rate=rate, return_tensors="pt")).logits
            yield id, processor.decode(logits[0].argmax(1))


@functools.cache
def _load(name: str) -> tuple[Any, Any]:
    from transformers import AutoModelForCTC, AutoProcessor

    return AutoProcessor.from_pretrained(name), AutoModelForCTC.from_pretrained(name)


def strangers(out: Path) -> dict[str, Recogniser]:
    whisper = whisper_folder("openai/whisper-base", out)
    wav2vec = "facebook/wav2vec2-base-960h"
    _load(wav2vec)  # so that the download does not count as a hang
    return {"Whisper base": Whisper(whisper), "wav2vec 2.0": Wav2Vec2(wav2vec)}
