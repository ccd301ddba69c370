"""Finds the layout of a corpus: from its front end, or for stored features from the numbers themselves."""

import numpy as np

from ..numerics import TINY_VARIANCE, Array, time_mean
from ..parallel.corpus import Corpus
from ..utterances.utterance import Need, Utterance
from .layout import KALDI_FLOOR, Layout

#: How much of a corpus is looked at: this many pieces, of at most this many frames.
PIECES, PIECE_FRAMES = 100, 1000
#: The range of speech in a band, from its 5th to its 95th percentile, in nats. Noise fills in its lower part.
CLEAN_RANGE, NOISY_RANGE = (5.0, 20.0), (2.2, 20.0)
#: The least share of the bands' variance that is common to them all. Noise takes up much of the rest.
CLEAN_LOUDNESS, NOISY_LOUDNESS = 0.3, 0.1
#: Added noise explains a pair if it leaves less than this share of the difference unexplained.
UNEXPLAINED = 0.92


def find_layout(corpus: Corpus, *, guess: bool = False) -> Layout | None:
    """How the corpus's features relate to mel bands. None if a normaliser has been at them, or if nothing fits.

    With `guess`, the nearest of the usual layouts is returned even then.
    """
    if corpus.normalised and not guess:
        return None
    if corpus.frontend and (known := Layout.of_frontend(corpus.frontend, corpus.dim)):
        return known
    has_clean = Need.CLEAN in corpus.available
    speech = [utterance.features for utterance in _sample(corpus.clean_side() if has_clean else corpus)]
    usual = _filterbanks(speech) if _neighbours_agree(speech) else _cepstra(speech, has_clean)
    candidates = [layout for layout in usual if _is_like_speech(speech, layout, has_clean)]
    if len(candidates) > 1 and Need.PAIRS in corpus.available:
        pairs = _sample(corpus)
        best = min(candidates, key=lambda layout: _unexplained(pairs, layout))
        if _unexplained(pairs, best) < UNEXPLAINED:
            return best
    if candidates:
        return candidates[0]
    return usual[0] if guess else None


def is_added_noise(corpus: Corpus, layout: Layout) -> bool:
    """Whether the noisy side is the clean side with noise added, perhaps through a fixed channel."""
    return _unexplained(_sample(corpus), layout) < UNEXPLAINED


def _sample(corpus: Corpus) -> list[Utterance]:
    spread = corpus.shards[:: max(1, len(corpus.shards) // 8)]
    return list(corpus.replace(shards=spread).pieces(PIECE_FRAMES).subset(PIECES)) or list(corpus.subset(1))


def _centred(speech: list[Array]) -> Array:
    return np.concatenate([frames - time_mean(frames) for frames in speech]).astype(float)


def _correlation(first: Array, second: Array) -> float:
    """The mean over columns, for (T, N) matrices of zero mean."""
    scales = np.sqrt((first.var(axis=0) + TINY_VARIANCE) * (second.var(axis=0) + TINY_VARIANCE))
    return float((first * second / scales).mean())


def _neighbours_agree(speech: list[Array]) -> bool:
    """Neighbouring bands rise and fall together; cepstra do not."""
    frames = _centred(speech)
    return frames.shape[1] > 1 and _correlation(frames[:, 1:], frames[:, :-1]) > 0.55


def _has_deltas(speech: list[Array]) -> bool:
    frames = _centred(speech)
    slopes = np.roll(frames, -2, axis=0) - np.roll(frames, 2, axis=0)
    dim = frames.shape[1]
    sizes = [dim // parts for parts in (2, 3) if dim % parts == 0]
    return any(_correlation(slopes[:, :size], frames[:, size : 2 * size]) > 0.7 for size in sizes)


def _filterbanks(speech: list[Array]) -> list[Layout]:
    dim = speech[0].shape[1]
    widest = max(np.ptp(frames) for frames in speech)
    return [Layout.whisper(dim) if widest < 4 else Layout(dim, floor=KALDI_FLOOR)]


def _cepstra(speech: list[Array], clean: bool) -> list[Layout]:
    """The usual kinds, the likeliest first."""
    frames = _centred(speech)
    roughness = _roughness(frames)
    # Kaldi puts c0 first and HTK last. The highest cepstrum is far rougher than c0 or c1, which are alike.
    usual = Layout.kaldi_cepstra(frames.shape[1]).replace(htk=bool(roughness[-1] < 1.5 * roughness[0]))
    # Only its size tells c0 from a log energy: c0 swings √bands times as far.
    swing = np.ptp(np.quantile(frames[:, -1 if usual.htk else 0], [0.05, 0.95]))
    is_energy = bool(swing < (22 if clean else 10))
    return [usual.replace(energy=is_energy), usual.replace(energy=not is_energy), usual.replace(lifter=0.0)]


def _roughness(frames: Array) -> Array:
    """Each column's mean squared step from frame to frame, over its variance. White noise has 2."""
    return np.square(np.diff(frames, axis=0, prepend=0)).mean(axis=0) / (frames.var(axis=0) + TINY_VARIANCE)


def _is_like_speech(speech: list[Array], layout: Layout, clean: bool) -> bool:
    """The bands of speech have a usual range, and much of their variance is that of a slowly changing loudness."""
    bands = layout.to_bands(_centred(speech))
    loudness = bands.mean(axis=1)
    limits, share = (CLEAN_RANGE, CLEAN_LOUDNESS) if clean else (NOISY_RANGE, NOISY_LOUDNESS)
    follows_loudness = bool(loudness.var() > share * bands.var(axis=0).mean() and _roughness(loudness) < 1)
    return follows_loudness and limits[0] <= _range(speech, layout) <= limits[1] and not _has_deltas(speech)


def _range(speech: list[Array], layout: Layout) -> float:
    """The typical range of a band in nats, without the frames of digital silence."""
    sounding = (layout.to_bands(frames[np.diff(frames, axis=0, prepend=np.inf).any(axis=1)]) for frames in speech)
    return float(np.median([np.ptp(np.quantile(bands, [0.05, 0.95], axis=0), axis=0).mean() for bands in sounding]))


def _unexplained(pairs: list[Utterance], layout: Layout) -> float:
    """The variance that added noise leaves unexplained, as a share of that of y − x or of y, whichever is less."""
    totals = np.sum([_variances(pair, layout) for pair in pairs], axis=0)
    if not totals[0].any():
        return np.inf
    return float((totals[2] / (totals[:2].min(axis=0) + TINY_VARIANCE)).mean())


def _variances(pair: Utterance, layout: Layout) -> Array:
    """(3, D): those of y − x, of y, and of y − log(exp(x + h) + exp n) with or without a channel h."""
    noisy, clean = layout.to_bands(pair.features), layout.to_bands(pair.target)
    order, fifth = np.argsort(clean.mean(axis=1)), max(1, len(noisy) // 5)
    noise = noisy[order[:fifth]].mean(axis=0)
    channel = (noisy - clean)[order[-fifth:]].mean(axis=0)
    residuals = [noisy - clean, noisy, *(noisy - np.logaddexp(clean + shift, noise) for shift in (0, channel))]
    difference, whole, *modelled = ((residual @ layout.matrix.T).var(axis=0) for residual in residuals)
    return np.array([difference, whole, min([*modelled, difference], key=np.sum)])
