"""A Lhotse feature extractor as a front end."""

import copy
import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import torch
import yaml
from lhotse.features.base import FEATURE_EXTRACTORS, FeatureExtractor

from ..errors import DataError, suggest
from ..files.paths import PathLike
from ..files.text import read_lines
from ..numerics import Array, resample
from .frontend import Frontend

_ONE_SEED_AT_A_TIME = threading.Lock()


def _setting(extractor: FeatureExtractor, name: str) -> Any:
    """Most keep theirs in their config, kaldifeat's one level down, and Whisper's on the extractor itself."""
    holders = (extractor.config, getattr(extractor.config, "frame_opts", None), extractor)
    return next((value for holder in holders if (value := getattr(holder, name, None))), None)


def _sampling_rate(extractor: FeatureExtractor) -> int | None:
    rate = _setting(extractor, "sampling_rate")
    return rate and int(rate)


def _on_cpu(options: dict[str, Any]) -> dict[str, Any]:
    """A copy, since Lhotse alters what it is given. A stored device is that of another machine."""
    return {key: copy.deepcopy(value) for key, value in options.items() if key != "device"}


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Lhotse dithers with torch's global numbers, which are the caller's to keep."""
    with _ONE_SEED_AT_A_TIME, torch.random.fork_rng([]):
        torch.default_generator.manual_seed(seed)
        yield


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
            return cls(FeatureExtractor.from_dict(_on_cpu(options)))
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
        options.pop("device", None)
        kind = "mfcc" if "mfcc" in self.feature_type else "fbank" if "fbank" in self.feature_type else "other"
        description = {"library": "lhotse", "kind": kind, "options": options}
        if self.sampling_rate and not _sampling_rate(self.extractor):
            description["sampling_rate"] = self.sampling_rate
        return description

    def compute(self, samples: Array, rate: int) -> Array:
        own_rate = self.sampling_rate or rate
        samples = resample(samples, rate, own_rate)
        try:
            with _seeded(len(samples)) if _setting(self.extractor, "dither") else nullcontext():
                return np.asarray(self.extractor.extract(np.array(samples[None], np.float32), own_rate))
        except (RuntimeError, ValueError, AssertionError, TypeError) as error:
            raise DataError(
                f"Lhotse's {self.feature_type} failed on {len(samples)} samples ({str(error).partition(chr(10))[0]}). "
                "Check the clip's length and the extractor's options."
            ) from error
