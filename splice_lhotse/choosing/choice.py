"""Fits the candidate front ends, and keeps the one that the recogniser does best with."""

from typing import Any

import numpy as np

from ..core.candidates import fit_candidate
from ..core.pipeline import HasCandidates, Pipeline
from ..errors import DataError, warn
from ..parallel.corpus import Corpus
from ..progress import aligned, log
from ..recognition.hearing import check_hearing
from ..recognition.listener import Listener
from ..scoring.verdict import FEWEST_CHANGED, interval_text
from ..scoring.words import BY_CHARACTER, is_by_character, stretches
from ..utterances.utterance import Need, Utterance
from .holdout import MOST_FRAMES, hold_out_speakers, hold_out_transcribed, original_of, to_judge_on
from .judge import NONE, Judge, transcribed_share
from .race import race
from .rules import ON_THESE_SPEAKERS

#: What is held out when it serves only to check clean speech.
CLEAN_FRAMES = MOST_FRAMES // 3
UNMEASURED = (
    "There was no undamaged speech on which to check the model. If the recogniser also gets such speech, pass some "
    "with --clean: the model then learns to spare it, and `fit` says what it loses."
)


def choose(
    stages: Pipeline, corpus: Corpus, dev: Corpus | None, listener: Listener, seconds: float
) -> tuple[Pipeline, dict[str, Any]]:
    """The fitted winner, which is empty if none is worth keeping, and the record of the choice."""
    rest, noisy, clean, speakers = _set_aside(corpus, dev, listener.recogniser.whole_speakers)
    _check_before_training(listener, noisy, clean)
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
        "transcribed": transcribed_share(noisy) > 0.5,
        "by_character": is_by_character(word for each in noisy for word in listener.words(each.text or "")),
        "candidates": rows,
        "chosen": winner,
    }
    log.info("%s", describe_choice(record))
    if winner == NONE:
        advice = "More speech and more speakers help both the fit and the judge."
        if not any(row["words"] for row in rows):
            advice = "The references hold no words: check the transcripts, and that the recogniser hears clean speech."
        warn(f"Nothing clearly beats no front end without harming clean speech, so the model changes nothing. {advice}")
    elif not clean:
        log.info(UNMEASURED)
    return candidates.get(winner, Pipeline()), record


def _set_aside(
    corpus: Corpus, dev: Corpus | None, whole: bool
) -> tuple[Corpus, list[Utterance], list[Utterance], list[str]]:
    """What is left to fit on, the noisy and the clean speech to judge on, and the speakers who were held out."""
    paired = Need.PAIRS in corpus.available
    rest, held, speakers = corpus, list[Utterance](), list[str]()
    if paired:
        rest, held, speakers = hold_out_speakers(corpus, CLEAN_FRAMES if dev else MOST_FRAMES, whole)
    elif not dev:
        rest, held, speakers = hold_out_transcribed(corpus, whole)
    originals = {original_of(utterance): utterance for utterance in held if paired}
    clean = [
        utterance.replace(features=utterance.target, sound=utterance.clean_sound) for utterance in originals.values()
    ]
    if corpus.unpaired:
        others, clean, _ = hold_out_speakers(corpus.unpaired, CLEAN_FRAMES, whole)
        rest = rest.replace(unpaired=others)
    if dev:
        return rest, to_judge_on(dev, whole=whole), clean, speakers
    if not held:
        raise DataError("One short utterance cannot both fit a front end and judge it. Supply more, or pass --dev.")
    if not (usable := [utterance for utterance in held if paired or utterance.text is not None]):
        raise DataError("The recogniser has nothing to be scored against. Pass --text, a paired --clean, or --dev.")
    if not speakers:
        warn(
            "No speaker can be held out, so the recogniser judges on voices that the front end was fitted on, "
            "and may overrate it. Label several speakers with --utt2spk, or pass --dev."
        )
    # Pairs that `mix` left clean belong to the other check.
    noisy = [utterance for utterance in usable if not (paired and np.array_equal(utterance.features, utterance.target))]
    return rest, noisy or usable, clean, speakers


def _check_before_training(listener: Listener, noisy: list[Utterance], clean: list[Utterance]) -> None:
    """Fail or warn now, and not after minutes of work."""
    check_hearing(listener, noisy[:1], noisy[1:8], clean[:8], noisy[8:200])
    evidence = {
        (original_of(utterance), number)
        for utterance in noisy
        for number, _ in enumerate(stretches(listener.words(utterance.text or ""), []))
    }
    if len(evidence) < FEWEST_CHANGED:
        warn(
            f"The recogniser has only {len(evidence)} utterances to judge on, and a verdict takes at least "
            f"{FEWEST_CHANGED}. No front end can be chosen until there is more speech."
        )


def _candidates(stages: Pipeline, corpus: Corpus) -> dict[str, Pipeline]:
    first = stages.stages[0]
    if len(stages.stages) == 1 and isinstance(first, HasCandidates):
        return first.candidates(corpus)
    return {" | ".join(stage.name for stage in stages.stages): fit_candidate(stages, corpus)}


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
        f"Weak candidates were dropped after fewer words.\n{aligned(grid)}\n{_caveats(record)}Chose {chosen}."
    )


def _caveats(record: dict[str, Any]) -> str:
    """What a reader of the table should know, a sentence a line."""
    rows = record["candidates"]
    if not rows or "speakers" not in rows[0]:  # an earlier release made the record, by other rules
        return ""
    lines = [BY_CHARACTER] if record["by_character"] else []
    if len(rows) > 1:
        lines.append(f"The intervals are widened, since the best of {len(rows)} candidates looks better than it is.")
    row = next((row for row in rows if row["name"] == record["chosen"]), None)
    if row and row["verdict"] == ON_THESE_SPEAKERS:
        lines.append(f"Too few speakers were heard ({row['speakers']}) to show that the gain holds for others.")
    elif row and row["verdict"] != "better":
        lines.append("The leader is kept, but its gain is not proven. Check it with `evaluate` on more speech.")
    return "".join(f"{line}\n" for line in lines)
