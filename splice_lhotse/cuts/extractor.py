"""A Lhotse feature extractor whose output is already compensated."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from lhotse.features.base import FeatureExtractor, register_extractor
from lhotse.utils import compute_num_frames_from_samples

from ..audio.files import one_channel
from ..core.pipeline import run
from ..errors import DataError, ModelError, warn
from ..features.frontend import Frontend, at_rate, compute_in_parts, upsampling
from ..features.lhotse_frontend import LhotseFrontend
from ..features.opening import restore_frontend
from ..files.paths import PathLike
from ..models.model import Model, checksum_of, for_frontend, is_builtin, is_portable, load
from ..numerics import Array
from ..utterances.data import Samples
from ..utterances.utterance import Sound, Utterance, checked_features
from .gradients import refusing_gradients
from .padding import unpadded_times

Values = TypeVar("Values", Array, torch.Tensor)


@dataclasses.dataclass
class CompensatedConfig:
    #: The model file. A string, since Path values break YAML.
    model: str | None = None
    #: The model's checksum, so that a config never silently describes another model.
    checksum: str | None = None
    #: The front end, as a model describes it.
    base: dict[str, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The config, as Lhotse stores it in YAML."""
        return dataclasses.asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "CompensatedConfig":
        return cls(**data)


@register_extractor
class CompensatedExtractor(FeatureExtractor):
    """Wraps any extractor. Build it with `from_model`, or from its YAML config.

    Stored features carry the base extractor's name, since they lie in its space. So a training process
    can load, pad and mix them without importing this package.
    """

    name = "splice-compensated"
    config_type = CompensatedConfig
    config: CompensatedConfig

    def __init__(self, config: CompensatedConfig | None = None, *, _base: Frontend | None = None) -> None:
        super().__init__(config)
        self._parts: tuple[Model, Frontend] | None = None
        if self.config.model is None:  # Lhotse builds registered extractors without arguments
            return
        model, checksum = load(self.config.model), checksum_of(self.config.model)
        if self.config.checksum not in (None, checksum):
            raise ModelError(f"{self.config.model} has changed since this config was written. Call from_model again.")
        if _base is None:
            if not (description := self.config.base or model.frontend):
                raise ModelError(f"{self.config.model} was fitted on stored features. Pass their extractor as base=.")
            _base = restore_frontend(description)
        _base = at_rate(_base, (model.frontend or {}).get("sampling_rate"))
        model = for_frontend(model, _base) if is_portable(model) else model
        name = self.config.model if is_builtin(self.config.model) else str(Path(self.config.model).absolute())
        self.config = CompensatedConfig(name, checksum, _base.describe())
        self._parts, self.name = (model, _base), _base.feature_type
        if model.frontend and (changed := _base.differences(model.frontend)):
            warn(f"{self.config.model} was fitted with another front end: {changed}. Use that one, or fit again.")

    @classmethod
    def from_model(cls, path: PathLike, base: FeatureExtractor | None = None) -> "CompensatedExtractor":
        """An extractor that makes features with `base`, and passes them through a model.

        Args:
            path: The model's file, or "builtin:speech-2".
            base: The recipe's own extractor. By default, the front end that the model was fitted with.

        Raises:
            ModelError: if the model cannot be opened, or has no front end and `base` is not given.
        """
        if isinstance(path, Model):
            raise ModelError("An extractor's config names a model file. Save the model, and pass the path.")
        return cls(CompensatedConfig(str(path)), _base=base and LhotseFrontend(base))

    def _loaded(self) -> tuple[Model, Frontend]:
        if self._parts is None:
            raise ModelError("This extractor has no model. Build it with CompensatedExtractor.from_model.")
        return self._parts

    def to_dict(self) -> dict[str, Any]:
        return {**self.config.to_dict(), "feature_type": type(self).name}

    @property
    def frame_shift(self) -> float:
        return self._loaded()[1].frame_shift

    @property
    def sampling_rate(self) -> int | None:
        return self._loaded()[1].sampling_rate

    def feature_dim(self, sampling_rate: int) -> int:
        """The model's dimension, whatever the rate."""
        return self._loaded()[0].dim

    def extract(self, samples: Values, sampling_rate: int) -> Values:
        """(N,) or (1, N) samples -> (T, D), as a tensor if they came as one."""
        if isinstance(samples, torch.Tensor):
            result = torch.from_numpy(self.extract(samples.detach().cpu().numpy(), sampling_rate))
            return refusing_gradients(result.to(samples.device), samples)
        model, base = self._loaded()
        if samples.ndim == 2 and len(samples) > 1:
            raise DataError(
                f"The audio has {len(samples)} channels. Choose one, with cut.to_mono() or with_channels()."
            )
        mono = one_channel(np.atleast_2d(samples), None, "The audio")
        if sampling_rate < (base.sampling_rate or 0):
            warn(f"The audio is {upsampling(sampling_rate, base.sampling_rate or 0)}")
        features = _compensated(model, base, mono, sampling_rate)
        # Kaldi snips the edges, and Lhotse refuses features that are shorter than their audio.
        missing = compute_num_frames_from_samples(len(mono), base.frame_shift, sampling_rate) - len(features)
        return np.pad(features, ((0, missing), (0, 0)), "edge") if missing > 0 else features

    def extract_batch(
        self, samples: Values | list[Values], sampling_rate: int, lengths: Values | Sequence[int] | None = None
    ) -> Values | list[Values]:
        """One item at a time and without its padding, so that no result depends on the batch."""
        if lengths is None and not isinstance(samples, list | tuple) and (samples.ndim == 1 or len(samples) == 1):
            return self.extract(samples, sampling_rate)
        items = samples if lengths is None else [item[..., : int(n)] for item, n in zip(samples, lengths, strict=True)]
        return [self.extract(item, sampling_rate) for item in items]


def _compensated(model: Model, base: Frontend, samples: Array, rate: int) -> Array:
    """(N,) -> (T, D). Padding keeps its plain features, and counts in no statistic."""

    def applied(features: Array, first: int) -> Array:
        if model.pipeline.audio_step() is None:
            return model.apply(features)
        matrix = checked_features(features, "The audio's features", model.dim)
        return run(model.pipeline, Utterance("input", matrix, sound=Sound(Samples(samples, rate), first)))

    if (times := unpadded_times(samples, rate)) is None:
        return applied(base.compute(samples, rate), 0)
    features, spans = compute_in_parts(base, samples, rate, times)
    for span in spans:
        if span.start < span.stop:
            features[span] = applied(features[span], span.start)
    return features
