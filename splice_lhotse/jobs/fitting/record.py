"""What a model remembers of the speech that it was fitted on."""

from typing import Any

import numpy as np

from ...parallel.corpus import Corpus
from ...utterances.utterance import Utterance


def record_of(corpus: Corpus) -> dict[str, Any]:
    """What the noisy side looked like, so that input on another scale can be noticed later."""

    def sums(utterances: list[Utterance]) -> tuple[Any, ...]:
        frames = np.concatenate([utterance.features for utterance in utterances]).astype(float)
        levels = [float(utterance.features[:, 0].mean()) for utterance in utterances]
        return (
            len(utterances),
            len(frames),
            frames.sum(axis=0),
            np.square(frames).sum(axis=0),
            [min(levels), max(levels)],
        )

    count, frames, first, second, levels = corpus.sum(sums)
    mean = first / frames
    return {
        "utterances": count,
        "frames": frames,
        "mean": mean.tolist(),
        "deviation": np.sqrt(np.maximum(second / frames - mean**2, 0)).tolist(),
        "level_range": [min(levels), max(levels)],
    }
