"""Takes stretches of noise out of noisy speech. Each is (T, B), in the natural logs of the bands' powers."""

import numpy as np

from splice_lhotse.plugin import Array, Corpus, Layout, Need, Utterance

#: A band is noise, for all purposes, where the noisy side is this many nats above the clean.
SWAMPED = 1.5
#: Long recordings are cut into pieces, so that a few of them give as many stretches as many short ones.
PIECE_FRAMES = 300
#: How many pieces are searched, and the most frames that one stretch of pauses may have.
PIECES, PAUSE_FRAMES = 2000, 150


def pauses(corpus: Corpus, layout: Layout, loudness: Array) -> list[Array]:
    """The frames without speech, joined up. It needs no pairs, but finds the pauses more surely with them."""
    pieces = corpus.pieces(PIECE_FRAMES).subset(PIECES)

    def swamped(utterances: list[Utterance]) -> list[Array]:
        sides = ((layout.to_bands(utterance.features), layout.to_bands(utterance.target)) for utterance in utterances)
        found = (noisy[(noisy - clean > SWAMPED).mean(axis=1) > 0.9] for noisy, clean in sides)
        return [frames[:PAUSE_FRAMES].copy() for frames in found if len(frames) >= 20]

    def quietest(utterances: list[Utterance]) -> list[Array]:
        levels = [
            (utterance.features if utterance.clean is None else utterance.clean) @ loudness for utterance in utterances
        ]
        kept = (
            utterance.features[level <= np.quantile(level, 0.3)]
            for utterance, level in zip(utterances, levels, strict=True)
        )
        return [layout.to_bands(frames[:PAUSE_FRAMES]) for frames in kept]

    noises = pieces.sum(swamped) if Need.PAIRS in corpus.available else []
    return noises if len(noises) >= 5 else pieces.sum(quietest)


def long_pieces(corpus: Corpus) -> Corpus:
    """As much of the corpus as `under_speech` needs."""
    return corpus.pieces(2 * PIECE_FRAMES).subset(PIECES // 4)


def under_speech(pairs: Corpus, layout: Layout) -> list[Array]:
    """The noise of whole pairs, which keeps its rhythm. Empty if the noisy side is nowhere louder than the clean."""

    def stretches(utterances: list[Utterance]) -> list[Array]:
        sides = ((layout.to_bands(utterance.features), layout.to_bands(utterance.target)) for utterance in utterances)
        return [_difference(noisy, clean) for noisy, clean in sides if (noisy - clean > SWAMPED).mean() > 0.05]

    return pairs.sum(stretches)


def _difference(noisy: Array, clean: Array) -> Array:
    """(T, B) twice -> (T, B): log(Y − X). Where speech hides the noise, the pauses fill in, back and forth."""
    audible = noisy - clean > SWAMPED
    noise = noisy + np.log1p(-np.exp(np.minimum(clean - noisy, -0.5)))
    clearest = np.sort(np.argsort(-audible.mean(axis=1), kind="stable")[: max(1, len(noisy) // 5)])
    filling = np.pad(noise[clearest], ((0, len(noisy) - len(clearest)), (0, 0)), "symmetric")
    return np.where(audible, noise, np.minimum(filling, noisy))
