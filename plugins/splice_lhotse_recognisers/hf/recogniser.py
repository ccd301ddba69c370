"""Decodes through the library's own pipeline, and offers the model's loss."""

import math
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from splice_lhotse import RecogniserError
from splice_lhotse.numerics import resample
from splice_lhotse.plugin import AUDIO_RATE, Array, Recogniser, RecogniserLoss

from ..whisper_scale import DEPTH, SILENCE, WINDOW, whisper_fbank
from .loading import languages_of, named_pipeline, pipeline_of, quietly, without_bars

if TYPE_CHECKING:
    from lhotse import FeatureExtractor

#: Audio of more seconds than this is decoded in parts. Less than the second is padded, or convolutions fail on it.
LONGEST, SHORTEST = 30, 0.1


class Transformers(Recogniser):
    """A speech model of the transformers library, by its name on the Hugging Face Hub or by its folder.

    It decodes as the library's pipeline does. `fit` can learn from Whisper, and from CTC models that take
    samples, such as wav2vec 2.0. Whisper gets Lhotse's WhisperFbank, and the others get audio.
    """

    name = "hf"
    usage = ":NAME"
    requires: ClassVar = {"transformers": "splice-lhotse[hf]", "librosa": "splice-lhotse[hf]"}

    def __init__(
        self,
        argument: Any = "",
        *,
        language: str | None = None,
        device: str | None = None,
        beams: int | None = None,
        float32: bool = False,
    ) -> None:
        """`argument` may also be a model or a pipeline. Without `beams`, the search is the pipeline's.

        The loss computes in bfloat16 where the device has that, unless `float32` is set.
        """
        if not argument:
            raise RecogniserError("The recogniser 'hf' needs a model. Write hf:NAME, such as hf:openai/whisper-tiny.")
        self._given = pipeline_of(argument, device) if self.accepts(argument) else None
        self.in_process = self._given is not None
        super().__init__(self._given.model.name_or_path if self._given else str(argument))
        folder = Path(self.argument).expanduser()
        self.source = str(folder.absolute()) if folder.is_dir() else self.argument
        self.device = device or "cpu"
        config = self._pipeline().model.config
        self.is_whisper = config.model_type == "whisper"
        self.takes = "features" if self.is_whisper else "audio"
        self.dim = config.num_mel_bins if self.is_whisper else None
        self.language = self._language_token(language)
        if beams is not None and (beams < 1 or not config.is_encoder_decoder):
            raise RecogniserError(f"{self} cannot search with {beams} beams. Leave that option out.")
        self.beams, self.float32 = beams, float32

    @classmethod
    def accepts(cls, given: object) -> bool:
        library = sys.modules.get("transformers")
        return library is not None and isinstance(given, library.Pipeline | library.PreTrainedModel)

    def prepare(self) -> None:
        with without_bars():
            self._pipeline()

    def _pipeline(self) -> Any:
        return self._given or named_pipeline(self.source, self.device)

    def _language_token(self, language: str | None) -> str | None:
        """Such as <|de|>, for "de" or "German". None leaves it to the model."""
        if not self.is_whisper:
            if language:
                raise RecogniserError(f"{self} cannot be told a language: only Whisper can. Leave that option out.")
            return None
        from transformers.models.whisper.tokenization_whisper import TO_LANGUAGE_CODE

        pipeline = self._pipeline()
        own = pipeline._forward_params.get("language") or getattr(pipeline.model.generation_config, "language", None)
        known = languages_of(pipeline.model)
        if not (language := language or own):
            return None
        token = f"<|{TO_LANGUAGE_CODE.get(language.lower(), language.lower().strip('<|>'))}|>"
        if token not in (known or ["<|en|>"]):
            codes = " ".join(each.strip("<|>") for each in known or ["en"])
            raise RecogniserError(f"{self} does not know the language '{language}'. It knows these: {codes}.")
        return token if known else None

    def frontend(self) -> "FeatureExtractor | None":
        return whisper_fbank(self.dim) if self.is_whisper else None

    def transcribe(self, features: Mapping[str, Array]) -> Iterator[tuple[str, str]]:
        if not self.is_whisper:
            raise RecogniserError("It takes audio, and no features. Leave --recogniser-takes out.")
        for id, matrix in features.items():
            yield id, self._hear_features(matrix)

    def _hear_features(self, features: Array) -> str:
        """The pipeline's steps after its processor, which pads the audio with silence."""
        import torch

        pipeline, frames = self._pipeline(), len(features)
        floor = max(features.max() - DEPTH, SILENCE)
        padded = np.pad(features, ((0, max(0, WINDOW - frames)), (0, 0)), constant_values=floor)
        inputs = {
            "input_features": torch.tensor(padded.T[None], dtype=pipeline.model.dtype),
            "attention_mask": (torch.arange(len(padded)) < frames).int()[None],
            "is_last": True,
        }
        _, decoding, finishing = pipeline._sanitize_parameters(**self._settings(is_long=frames > WINDOW))
        with quietly():
            outputs = pipeline.forward(inputs, **{**pipeline._forward_params, **decoding})
            return pipeline.postprocess([outputs], **finishing)["text"].strip()

    def transcribe_audio(self, audio: Mapping[str, tuple[Array, int]]) -> Iterator[tuple[str, str]]:
        own_rate = self._pipeline().feature_extractor.sampling_rate
        for id, (samples, rate) in audio.items():
            yield id, self._hear_samples(resample(samples, rate, own_rate), own_rate)

    def _hear_samples(self, samples: Array, rate: int) -> str:
        pipeline, is_long = self._pipeline(), len(samples) > LONGEST * rate
        samples = np.pad(samples, (0, max(0, round(SHORTEST * rate) - len(samples))))
        # The pipeline has a way with long audio for Whisper and for CTC models alone.
        count = 1 if self.is_whisper or self._is_ctc() else math.ceil(len(samples) / (LONGEST * rate))
        with quietly():
            texts = [pipeline(part, **self._settings(is_long))["text"] for part in np.array_split(samples, count)]
        return " ".join(text.strip() for text in texts)

    def _is_ctc(self) -> bool:
        return self._pipeline().type.startswith("ctc")

    def _settings(self, is_long: bool) -> dict[str, Any]:
        """The arguments of the pipeline's call."""
        if self._is_ctc():
            return {"chunk_length_s": LONGEST} if is_long else {}
        search = {"language": self.language, "num_beams": self.beams}
        settings: dict[str, Any] = {"generate_kwargs": {key: value for key, value in search.items() if value}}
        return settings | {"return_timestamps": True} if is_long and self.is_whisper else settings

    def loss(self) -> RecogniserLoss:
        import torch

        from .ctc_loss import CTCLoss
        from .frozen import fastest_dtype
        from .whisper_loss import WhisperLoss

        if obstacle := self._obstacle():
            raise RecogniserError(f"`fit` cannot learn from {self}, because {obstacle}. It can still judge.")
        pipeline = self._pipeline()
        model, dtype = pipeline.model, torch.float32 if self.float32 else fastest_dtype(pipeline.model.device)
        if self.is_whisper:
            return WhisperLoss(model, pipeline.tokenizer, self.language, dtype)
        return CTCLoss(model, pipeline.tokenizer, pipeline.feature_extractor.do_normalize, dtype)

    def _obstacle(self) -> str | None:
        """Why it offers no loss."""
        model, extractor = self._pipeline().model, self._pipeline().feature_extractor
        if getattr(model, "is_quantized", False):
            return "its weights are quantised"
        if len(set(getattr(model, "hf_device_map", {}).values())) > 1:
            return "it is spread over several devices"
        if self.is_whisper:
            return None
        if not self._is_ctc() or model.main_input_name != "input_values":
            return f"{type(model).__name__} is neither Whisper nor a CTC model that takes samples"
        if extractor.sampling_rate != AUDIO_RATE:
            return f"it takes audio at {extractor.sampling_rate} Hz, and not at {AUDIO_RATE}"
        return None
