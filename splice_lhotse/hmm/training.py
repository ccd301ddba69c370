"""Viterbi training from a flat start, and state Gaussians from given alignments."""

import dataclasses
import functools
import itertools
from collections.abc import Callable

import numpy as np

from ..errors import DataError, warn
from ..files.text import words
from ..numerics import TINY_VARIANCE, Array, DiagGMM, GMMStatistics, add_deltas
from ..parallel.corpus import Corpus
from ..progress import log
from ..utterances.utterance import Utterance
from .lexicon import Lexicon
from .recogniser import SILENCE, Recogniser
from .states import StateModels

#: No variance falls below this share of the overall variance. Clean speech alone would give Gaussians, of
#: silence above all, so sharp that they make a third more errors in noise. Noisy speech needs no such help.
CLEAN_FLOOR, NOISY_FLOOR = 0.2, 0.01
PASSES_PER_SIZE = 4
MAX_STATES = 50_000


def _schedule(gaussians: int, passes: int) -> list[int]:
    """The mixture size to grow to after each pass."""
    sizes = [min(2**doubling, gaussians) for doubling in range((gaussians - 1).bit_length() + 1)]
    return [size for size in sizes for _ in range(passes)]


def _flat(corpus: Corpus, observe: Callable[[Array], Array], states: int, floor: float) -> tuple[StateModels, Array]:
    """Every state as the overall Gaussian, and the variance floor."""
    if states > MAX_STATES:
        raise DataError(
            f"The HMM would have {states} states, and the limit is {MAX_STATES}. Pass --lexicon, or pdf-ids."
        )
    sample = corpus.sample(50_000, lambda utterance: observe(utterance.features)).astype(float)
    variance = np.maximum(sample.var(axis=0), TINY_VARIANCE)
    overall = DiagGMM(np.ones(1), sample.mean(axis=0)[None], variance[None])
    return StateModels((overall,) * states), floor * variance


def _vocabulary(corpus: Corpus, lexicon: Lexicon | None) -> Lexicon:
    """The pronunciations of the words in the transcripts, and of any others whose phones they train."""

    def uses(utterances: list[Utterance]) -> list[tuple[str, str]]:
        return list({word: utterance.id for utterance in utterances for word in words(utterance.text or "")}.items())

    spoken = dict(corpus.sum(uses))
    if not spoken:
        raise DataError("The transcripts hold no words. Check the text file.")
    if lexicon is None:
        return {word: [[word]] for word in sorted(spoken)}
    for word, id in spoken.items():
        if word not in lexicon:
            raise DataError(f"Utterance {id} has the word '{word}', which is not in the lexicon. Add it.")
    heard = {unit for word in spoken for units in lexicon[word] for unit in units}
    usable = {word: [units for units in ways if heard.issuperset(units)] for word, ways in sorted(lexicon.items())}
    return {word: ways for word, ways in usable.items() if ways}


def train_hmm(
    corpus: Corpus,
    *,
    lexicon: Lexicon | None = None,
    states: int | None = None,
    gaussians: int = 4,
    variance_floor: float = NOISY_FLOOR,
    subtract_mean: bool = False,
    cepstra: int = 0,
    penalty: float = 0.0,
) -> Recogniser:
    """Train on transcribed features. Units are whole words of 10 states, or a lexicon's phones of 3."""
    states = states or (3 if lexicon else 10)
    if states < 2 or gaussians < 1 or not 0 <= cepstra <= corpus.dim:
        raise DataError(f"A recogniser needs at least 2 states and 1 Gaussian, and at most {corpus.dim} cepstra.")
    lexicon = _vocabulary(corpus, lexicon)
    names = sorted({unit for ways in lexicon.values() for units in ways for unit in units})
    counter = itertools.count(len(SILENCE))
    units = {name: list(itertools.islice(counter, states)) for name in names}
    total = next(counter)
    recogniser = Recogniser(
        corpus.dim, lexicon, units, StateModels(()), np.full(total, 0.6), subtract_mean, cepstra, penalty
    )
    models, floor = _flat(corpus, recogniser.observe, total, variance_floor)
    recogniser = dataclasses.replace(recogniser, states=models)
    rng = np.random.default_rng(corpus.seed)
    for step, size in enumerate(_schedule(gaussians, PASSES_PER_SIZE)):
        statistics, visits, failed = corpus.sum(functools.partial(_pass, recogniser, step == 0), "Training the HMM")
        if not statistics:
            raise DataError(f"No utterance has {states} frames for each unit of its transcript. Use fewer states.")
        frames = np.array([statistics[s].counts.sum() if s in statistics else 0 for s in range(total)])
        stay = np.clip(1 - (visits + 1) / (frames + 2.5), 0.05, 0.99)
        recogniser = dataclasses.replace(
            recogniser, states=recogniser.states.updated(statistics, floor, size, rng), stay=stay
        )
    if failed:
        warn(f"{len(failed)} utterances, such as {failed[0]}, are too short for their transcripts and were left out.")
    fit = sum(part.log_likelihood for part in statistics.values()) / frames.sum()
    log.info("HMM: %d words, %d states, log-likelihood %.2f per frame.", len(lexicon), total, fit)
    return recogniser


def _pass(
    recogniser: Recogniser, flat: bool, utterances: list[Utterance]
) -> tuple[dict[int, GMMStatistics], Array, list[str]]:
    """Each state's statistics and number of visits, and the ids that could not be aligned."""
    if flat:
        paths = [_even_path(recogniser, utterance) for utterance in utterances]
    else:
        paths = recogniser.align(
            [utterance.features for utterance in utterances], [utterance.text or "" for utterance in utterances]
        )
    failed = [utterance.id for utterance, path in zip(utterances, paths, strict=True) if path is None]
    aligned = [
        (recogniser.observe(utterance.features), path)
        for utterance, path in zip(utterances, paths, strict=True)
        if path is not None
    ]
    if not aligned:
        return {}, np.zeros(len(recogniser.states)), failed
    frames, states = map(np.concatenate, zip(*aligned, strict=True))
    visits = np.bincount(states[np.append(True, states[1:] != states[:-1])], minlength=len(recogniser.states))
    return recogniser.states.accumulate(frames, states), visits, failed


def _even_path(recogniser: Recogniser, utterance: Utterance) -> Array | None:
    """The frames shared equally among silence, the words' states and silence again."""
    spoken = [state for word in words(utterance.text or "") for state in recogniser.pronunciations(word)[0]]
    states = np.array([*SILENCE, *spoken, *SILENCE])
    length = len(utterance.features)
    return states[np.arange(length) * len(states) // length] if length >= len(spoken) else None


def train_states(corpus: Corpus, gaussians: int) -> StateModels:
    """Gaussians over features with deltas, for the states that the utterances' alignments name."""

    def alignments(utterances: list[Utterance]) -> Array:
        return np.concatenate([utterance.alignment for utterance in utterances if utterance.alignment is not None])

    def statistics(models: StateModels, utterances: list[Utterance]) -> dict[int, GMMStatistics]:
        return models.accumulate(
            np.concatenate([add_deltas(utterance.features) for utterance in utterances]), alignments(utterances)
        )

    highest = max(corpus.sum(lambda utterances: [int(alignments(utterances).max())]))
    models, floor = _flat(corpus, add_deltas, highest + 1, NOISY_FLOOR)
    rng = np.random.default_rng(corpus.seed)
    for size in _schedule(gaussians, PASSES_PER_SIZE if gaussians > 1 else 1):
        models = models.updated(
            corpus.sum(functools.partial(statistics, models), "Estimating states"), floor, size, rng
        )
    return models
