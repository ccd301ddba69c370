"""A Lhotse feature extractor as a front end."""

import copy
import json
from typing import Any

import numpy as np
import yaml
from lhotse.features.base import FEATURE_EXTRACTORS, FeatureExtractor

from ..core.files import PathLike
from ..core.source import Frontend
from ..core.textfile import read_lines
from ..errors import DataError, suggest
from ..numerics import Array, resample


def _sampling_rate(extractor: FeatureExtractor) -> int | None:
    """Most keep it in their config, kaldifeat's one level down, and Whisper's on the extractor itself."""
    holders = (extractor.config, getattr(extractor.config, "frame_opts", None), extractor)
    return next((rate for each in holders if (rate := getattr(each, "sampling_rate", None))), None)


class LhotseFrontend(Frontend):
    def __init__(self, extractor: FeatureExtractor) -> None:
        self.extractor = extractor
        self.sampling_rate = _sampling_rate(extractor)
        self.frame_shift = extractor.frame_shift
        self.feature_type = extractor.name

    @classmethod
    def from_options(cls, options: Any, name: PathLike = "The front end") -> "LhotseFrontend":
        if not isinstance(options, dict) or not isinstance(kind := options.get("feature_type"), str):
            raise DataError(f"{name} has no feature_type. Write it with a Lhotse extractor's to_yaml.")
        if kind not in FEATURE_EXTRACTORS:
            raise DataError(f"{name}: no Lhotse extractor '{kind}' is registered. {suggest(kind, FEATURE_EXTRACTORS)}")
        try:
            return cls(FeatureExtractor.from_dict(copy.deepcopy(options)))  # from_dict alters its argument
        except (TypeError, ValueError, AssertionError, ImportError, RuntimeError) as error:
            raise DataError(f"{name}: Lhotse cannot build '{kind}' ({error}). Correct the config.") from error

    @classmethod
    def from_yaml(cls, path: PathLike) -> "LhotseFrontend":
        try:
            options = yaml.safe_load("".join(line for _, line in read_lines(path, strip=False)))
        except yaml.YAMLError as error:
            raise DataError(f"{path} is not valid YAML. Write it with a Lhotse extractor's to_yaml.") from error
        return cls.from_options(options, path)

    def describe(self) -> dict[str, Any]:
        options = json.loads(json.dumps(self.extractor.to_dict(), default=str))
        kind = "mfcc" if "mfcc" in self.feature_type else "fbank" if "fbank" in self.feature_type else "other"
        return {"library": "lhotse", "kind": kind, "options": options}

    def compute(self, samples: Array, rate: int) -> Array:
        own_rate = self.sampling_rate or rate
        samples = resample(samples, rate, own_rate)
        try:
            return np.asarray(self.extractor.extract(np.array(samples[None], np.float32), own_rate))
        except (RuntimeError, ValueError, AssertionError, TypeError) as error:
            raise DataError(
                f"Lhotse's {self.feature_type} failed on {len(samples)} samples ({str(error).splitlines()[0]}). "
                "Check the clip's length and the extractor's options."
            ) from error
