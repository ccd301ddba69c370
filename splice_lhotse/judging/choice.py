"""Fits the candidate front ends, and keeps the one that the recogniser does best with."""

from typing import Any

import numpy as np

from ..core.corpus import Corpus
from ..core.pipeline import Pipeline
from ..core.progress import aligned, log
from ..core.stage import HasCandidates
from ..core.utterance import Need, Utterance
from ..errors import DataError, warn
from .decoding import Listener
from .holdout import MOST_FRAMES, hold_out_speakers, to_judge_on
from .judge import NONE, Judge
from .race import race
from .verdict import interval_text

#: What is held out when it serves only to check clean speech.
CLEAN_FRAMES = MOST_FRAMES // 3


def choose(
    stages: Pipeline, corpus: Corpus, dev: Corpus | None, listener: Listener, seconds: float
) -> tuple[Pipeline, dict[str, Any]]:
    """The fitted winner, which is empty if nothing clearly helps, and the record of the choice."""
    rest, noisy, clean, speakers = _set_aside(corpus, dev)
    listener.transcribe({noisy[0].id: noisy[0].features})  # a broken recogniser should fail before the training
    candidates = _candidates(stages, rest)
    winner, rows = race(
        Judge(listener, noisy, candidates, corpus),
        Judge(listener, clean, candidates, corpus) if clean else None,
        seconds,
    )
    record = {
        "recogniser": listener.recogniser.name,  # not its argument: a command or a path may be private
        "judged_on": "the dev set" if dev else "held-out speakers" if speakers else "held-out utterances",
        "speakers": speakers,
        "transcribed": all(each.text is not None for each in noisy),
        "candidates": rows,
        "chosen": winner,
    }
    log.info("%s", describe_choice(record))
    if winner == NONE:
        warn(
            "Nothing clearly beats no front end without harming clean speech, so the model changes nothing. "
            "More speech and more speakers help both the fit and the judge."
        )
    return candidates.get(winner, Pipeline()), record


def _set_aside(corpus: Corpus, dev: Corpus | None) -> tuple[Corpus, list[Utterance], list[Utterance], list[str]]:
    """What is left to fit on, the noisy and the clean speech to judge on, and the speakers who were held out."""
    paired = Need.PAIRS in corpus.available
    if not (dev or paired or Need.TEXT in corpus.available):
        raise DataError("The recogniser has nothing to be scored against. Pass --text, a paired --clean, or --dev.")
    rest, held, speakers = corpus, list[Utterance](), list[str]()
    if paired or not dev:
        rest, held, speakers = hold_out_speakers(corpus, CLEAN_FRAMES if dev else MOST_FRAMES)
    clean = [each.clean_side() for each in held if paired]
    if corpus.unpaired and corpus.unpaired.sum(len) > 1:
        others, clean, _ = hold_out_speakers(corpus.unpaired, CLEAN_FRAMES)
        rest = rest.replace(unpaired=others)
    # Pairs that `mix` left clean belong to the other check.
    noisy = [each for each in held if not (paired and np.array_equal(each.features, each.target))] or held
    return rest, to_judge_on(dev) if dev else noisy, clean, speakers


def _candidates(stages: Pipeline, corpus: Corpus) -> dict[str, Pipeline]:
    first = stages.stages[0]
    if len(stages.stages) == 1 and isinstance(first, HasCandidates):
        return first.candidates(corpus)
    stages.fit(corpus)
    return {" | ".join(stage.name for stage in stages.stages): stages}


def describe_choice(record: dict[str, Any]) -> str:
    """The table that `fit` and `info` print."""
    grid = [["front end", "words", NONE, "with it", "change", "95% interval", "verdict", "on clean speech"]]
    for row in record["candidates"]:
        rates = [f"{row['without']:.1f}", f"{row['rate']:.1f}", f"{row['change']:+.1f}"]
        clean = "{without:.1f} to {rate:.1f}".format(**row["clean"]) if row["clean"] else ""
        grid.append([row["name"], str(row["words"]), *rates, interval_text(row["interval"]), row["verdict"], clean])
    reference = "" if record["transcribed"] else ", against what it hears on the clean side"
    chosen = "no front end" if record["chosen"] == NONE else record["chosen"]
    return (
        f"Word error rate (%) of the recogniser '{record['recogniser']}' on {record['judged_on']}{reference}. "
        f"Weak candidates were dropped after fewer words.\n{aligned(grid)}\nChose {chosen}."
    )
