"""Notices features that are on another scale than those which a model was fitted on."""

from typing import Any

import numpy as np

from ..numerics import Array
from .layout import KALDI_FLOOR

#: Samples in ±32768 rather than ±1 add 20.8 to a log energy, and more to c0. Nothing else moves it this far.
SCALE_SHIFT = 14.0
#: Speech at its usual level peaks about 20 nats above the floor of log-mel energies. Below this, little is cleaned.
LEAST_HEADROOM = 12.0


def scale_problem(training: dict[str, Any], features: Array) -> str | None:
    """The rest of a warning, if the first coefficient lies far outside what fitting saw."""
    if "level_range" not in training:  # a pretrained model
        return too_quiet(features.min(), features.max())
    level = float(features[:, 0].sum()) / len(features)
    (low, high), mean = training["level_range"], training["mean"][0]
    if max(low - level, level - high) < 1.5 * training["deviation"][0] or abs(level - mean) < SCALE_SHIFT:
        return None
    return (
        f"is on another scale than the training data: its first coefficient averages {level:.1f}, not {mean:.1f}. "
        "Lhotse reads samples as ±1 and Kaldi as ±32768, which moves c0 by about 100 and log-mel energies by 21. "
        "Use the front end that the model was fitted with."
    )


def too_quiet(lowest: float, highest: float) -> str | None:
    """The rest of a warning, if log-mel energies in this range have sunk into their floor. Silence gets none."""
    if abs(lowest - KALDI_FLOOR) > 1e-3 or not 1e-3 < highest - KALDI_FLOOR < LEAST_HEADROOM:
        return None
    return (
        "is so quiet that its features sink into their floor, so little of its noise is removed. "
        "Amplify the audio first, as with `sox in.wav out.wav gain -n -6`."
    )


def looks_like_whispers(features: Array) -> bool:
    """Whisper's features span exactly 2 at the most. Speech in natural logs spans ten times as much."""
    return len(features) >= 20 and 0.5 < float(np.ptp(features)) < 2.001
