"""Fits a pipeline on any input."""

import os
from typing import Any

import numpy as np

from ..core.corpus import Corpus
from ..core.files import PathLike
from ..core.model import Model, run
from ..core.pipeline import Pipeline
from ..core.progress import log
from ..core.source import Entry, InMemory, Reading, Source
from ..core.utterance import FIELDS, Need, Utterance, as_clean
from ..errors import DataError, PipelineError, warn
from ..frontends import open_frontend
from ..kaldi.tables import alignment_source
from .feed import Feed
from .job import Job
from .pairing import pairing_keys
from .sources import Table, open_source

#: The plugin that chooses a method to suit the data.
DEFAULT_PIPELINE = "auto"
HOLDOUT_SHARE = 0.05


def fit(
    pipeline: str | None = None,
    *,
    noisy: Any,
    clean: Any = None,
    text: Table | None = None,
    alignments: Any = None,
    utt2env: Table | None = None,
    utt2spk: Table | None = None,
    noise: Any = None,
    pair_map: Table | None = None,
    pair_pattern: str | None = None,
    frontend: Any = None,
    channel: int | None = None,
    allow_commands: bool = False,
    skip_bad: bool = False,
    holdout: int = 32,
    seed: int = 0,
    jobs: int = 1,
    executor: Any = None,
    scratch: PathLike | None = None,
    output: PathLike | None = None,
) -> Model:
    """Fit pipeline text, or by default the method that suits the data, and return the model.

    `noisy`, `clean` and `noise` are CutSets, dicts of arrays, or anything that the command line takes as a
    source. One pair in twenty, up to `holdout`, is kept back to check the result. With `output`, the model
    is saved there too, and a path that would replace an input is refused first. The other arguments are
    the flags of `splice-lhotse fit`.
    """
    stages = Pipeline.parse(DEFAULT_PIPELINE if pipeline is None else pipeline)
    if min(seed, holdout) < 0:
        raise PipelineError(f"The seed and the holdout must not be negative, and they are {seed} and {holdout}.")
    needs, how = stages.needs(), Reading(frontend is not None, channel, allow_commands)
    with Job(jobs=jobs, executor=executor, scratch=scratch, outputs=[output] if output else []) as job:
        job.guard.check(each for each in (frontend, pair_map) if isinstance(each, str | os.PathLike))
        source = open_source(noisy, how, "the noisy side", text=text, speaker=utt2spk, environment=utt2env)
        feed, unpaired = Feed(job, source, open_frontend(frontend), skip_bad), None
        if clean is None:
            feed.pair_with_tracks()
        else:
            unpaired = _join_clean(feed, open_source(clean, how, "the clean side"), needs, pair_map, pair_pattern)
        if noise is not None:
            feed.attach(Need.NOISE, open_source(noise, how, "the noise"))
        if alignments is not None:
            feed.attach(Need.ALIGNMENTS, _alignments(alignments, how))
        stages.require(feed.offers() | ({Need.CLEAN} if unpaired else set()))
        feed.default_frontend()
        if Need.TEXT_OR_ALIGNMENTS in needs:
            needs.add(Need.TEXT if alignments is None else Need.ALIGNMENTS)
        corpus = feed.corpus(required=needs & set(FIELDS), seed=seed)
        if unpaired:
            speech = Feed(job, unpaired, feed.frontend, skip_bad).corpus(corpus.dim, seed=seed)
            speech = speech.map(as_clean)
            corpus = corpus.replace(unpaired=speech, available=corpus.available | {Need.CLEAN})
        log.info(
            "Fitting on %d utterances: %d frames of %d dimensions.", feed.total.done, feed.total.frames, corpus.dim
        )
        training = {**_statistics(corpus), "seed": seed, "skipped": len(feed.total.skipped)}
        job.protect_inputs()
        training["check"] = _fit_and_check(stages, corpus, holdout)
        model = Model(stages, corpus.dim, corpus.frontend, training)
    if output:
        model.save(output)
    return model


def _join_clean(feed: Feed, clean: Source, needs: set[Need], pairs: Table | None, pattern: str | None) -> Source | None:
    """Pair the sides, or return the clean speech as a corpus of its own."""
    feed.check_alike(clean)
    if Need.CLEAN in needs and Need.PAIRS not in needs:
        return clean
    problem = feed.pair_with(clean, pairing_keys(pairs, pattern))
    if problem is None:
        return None
    if Need.PAIRS in needs or pairs is not None or pattern is not None:
        raise DataError(problem)
    warn(f"{problem} Carrying on with them as unrelated corpora.")
    return Source(clean.name, iter(feed.clean_index))


def _alignments(alignments: Any, how: Reading) -> Source:
    if isinstance(alignments, str | os.PathLike):
        return alignment_source(os.fspath(alignments), how)
    entries = (Entry(id, InMemory(np.asarray(states, np.int32)), "the alignments") for id, states in alignments.items())
    return Source("the alignments", entries)


def _statistics(corpus: Corpus) -> dict[str, Any]:
    """What the noisy side looked like, so that input on another scale can be noticed later."""

    def sums(utterances: list[Utterance]) -> tuple[Any, ...]:
        frames = np.concatenate([each.features for each in utterances]).astype(float)
        levels = [float(each.features[:, 0].mean()) for each in utterances]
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


def _fit_and_check(stages: Pipeline, corpus: Corpus, holdout: int) -> dict[str, Any] | None:
    """Fit, and measure the root-mean-square distance to the clean side on pairs that were kept back."""
    if Need.PAIRS not in corpus.available or not holdout or not any(stage.learns() for stage in stages.stages):
        stages.fit(corpus)
        return None
    rest, held = corpus.hold_out(HOLDOUT_SHARE, holdout)
    with held.stored() as held:
        stages.fit(rest if held.shards else corpus)
        checked = held if held.shards else corpus
        adapted, plain = stages.adapt(checked), stages.adapt(checked.map(as_clean))

        def errors(utterances: list[Utterance]) -> Any:
            total = np.zeros(4)
            for each in utterances:
                # "Before" has been through the same normalisers, so that both distances are in one space.
                target, before = adapted.apply_clean(each), plain.apply_clean(as_clean(each))
                after = run(adapted, each.replace(clean=None))
                total += 1, target.size, np.square(before - target).sum(), np.square(after - target).sum()
            return total

        count, cells, *squares = checked.sum(errors)
    before, after = (float(np.sqrt(each / cells)) for each in squares)
    pairs = f"{count:.0f} {'held-out' if held.shards else 'training'} pairs"
    log.info("Distance to clean on %s: %.3f before, %.3f after.", pairs, before, after)
    if after > 1.001 * before + 1e-4:
        warn(
            f"The model moves {pairs} further from clean ({before:.3f} before, {after:.3f} after). "
            "Check that the sides match, use more data or a smaller model, and compare error rates with `evaluate`."
        )
    return {"pairs": int(count), "held_out": bool(held.shards), "before": before, "after": after}
