"""A tiny synthetic corpus."""

from typing import Any

import numpy as np

from ..numerics import dct_matrix


def toy_corpus(utterances: int = 24, dim: int = 13, seed: int = 0) -> dict[str, Any]:
    """Synthetic cepstra of three words in two noises, as keyword arguments for `fit`.

    Args:
        utterances: How many pairs to make.
        dim: How many cepstra each frame has.
        seed: Chooses the words and the noise.
    """
    bins, rng = max(23, dim), np.random.default_rng(seed)
    matrix = dct_matrix(dim, bins, 22).T
    shapes = np.random.default_rng(0).normal(14, 2, (3, 3, bins))
    corpus: dict[str, dict[str, Any]] = {name: {} for name in ("noisy", "clean", "noise", "text", "utt2spk", "utt2env")}
    for index in range(utterances):
        spoken = rng.integers(3, size=rng.integers(1, 4))
        pause = np.full((12, bins), 6.0)
        parts = [np.repeat(shapes[word], rng.integers(6, 12, size=3), axis=0) for word in spoken]
        speech = np.concatenate([pause, *parts, pause])
        speech = speech + rng.normal(0, 0.6, speech.shape)
        noise = rng.normal(np.linspace(10, 14, bins)[:: 1 if index % 2 else -1], 0.4, speech.shape)
        speaker = f"speaker{3 * index // utterances}"
        sides = [(bands @ matrix).astype(np.float32) for bands in (np.logaddexp(speech, noise), speech, noise)]
        labels = [" ".join("abc"[word] for word in spoken), speaker, ("rumble", "hiss")[index % 2]]
        for table, value in zip(corpus.values(), [*sides, *labels], strict=True):
            table[f"{speaker}-{index:04d}"] = value
    return corpus
