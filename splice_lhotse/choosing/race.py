"""Finds the candidate that a recogniser does best with, by successive halving."""

import math
from typing import Any

from ..progress import log
from .judge import NONE, Judge, transcribed_share
from .rules import FAVOURITES, figures, harms, is_overtaken, is_proven, is_worth_keeping

#: No candidate is dropped on fewer utterances than this, however slow the recogniser.
FIRST_UTTERANCES = 6
#: A leader whose gain is still in doubt gets this many more rounds, and at least this many utterances.
EXTRA_ROUNDS, DECIDING_UTTERANCES = 1, 100
#: After this many candidates have failed to show a gain, those below them get no turn.
MOST_DOUBTED = 3

Row = dict[str, Any]


def race(noisy: Judge, clean: Judge | None, seconds: float) -> tuple[str, list[Row]]:
    """The winner's name, which is NONE unless one is worth keeping, and a row of figures for each candidate."""
    names = [name for name in noisy.pipelines if name != NONE]
    field = _field_sizes(len(names))
    first = _first_count(noisy, field, seconds)
    ranking = _halve(noisy, names, field, first)
    last = first * 2 ** (len(field) - 1)
    winner, harmful, doubted = NONE, set(), 0
    for name in ranking:
        if doubted == MOST_DOUBTED:
            break
        _settle_doubt(noisy, name, last, len(names))
        if not is_worth_keeping(noisy.evidence(name), len(names), names.index(name)):
            doubted += 1
            continue
        if clean and _harms(clean, name, max(last // 2, 2 * FIRST_UTTERANCES)):
            harmful.add(name)
            continue
        winner = name
        break
    return winner, [_row(name, noisy, clean, name in harmful) for name in ranking]


def _field_sizes(candidates: int) -> list[int]:
    """How many candidates each round has. Each has half of the one before, and twice the utterances."""
    sizes = [candidates]
    while sizes[-1] > 2:
        sizes.append(math.ceil(sizes[-1] / 2))
    return sizes


def _first_count(judge: Judge, field: list[int], seconds: float) -> int:
    """The utterances of the first round, such that all rounds fit in the time and the last has no more than exist."""
    total = len(judge.utterances)
    judge.decode([], min(2, total), "Loading the recogniser")
    loaded = judge.decoded(NONE)
    speed = judge.speed(loaded + FIRST_UTTERANCES * judge.workers.count)
    # In units of the first round's speech: what each round adds, for its field, for none and perhaps for the
    # favourites, then the clean check.
    growth = 2 ** (len(field) - 1)
    decodes = sum((size + 1 + FAVOURITES / 2) * max(1, 2**number // 2) for number, size in enumerate(field)) + growth
    # A power of two, so that a little more or less load on the machine rarely changes the choice.
    frames = 2 ** math.floor(math.log2(max(speed * seconds / decodes, 1)))
    affordable = judge.count_within(frames) if total > judge.decoded(NONE) > loaded else total
    return max(FIRST_UTTERANCES, min(affordable, math.ceil(total / growth)))


def _halve(judge: Judge, names: list[str], field: list[int], first: int) -> list[str]:
    """The names from the best to the worst. One that lasted more rounds comes first.

    A round may have only one speaker's words, which prove little. So the first of the names, which are the likeliest
    winners, run in every round. They lead in that order, unless they are clearly overtaken.
    """
    ranking, favourites = list(names), names[:FAVOURITES]
    for number, size in enumerate(field):
        count = min(first * 2**number, len(judge.utterances))
        runners = list(dict.fromkeys([*ranking[:size], *favourites]))
        log.info(
            "Round %d of %d: decoding %d utterances for %d candidates.", number + 1, len(field), count, len(runners)
        )
        judge.decode(runners, count, f"Round {number + 1}")
        rates = {name: judge.evidence(name).capped().rates[1] for name in runners}
        runners.sort(key=lambda name: (rates[name], names.index(name)))
        ranking = list(dict.fromkeys([*runners, *ranking]))
    unbeaten = [name for name in favourites if not is_overtaken(judge.evidence(name, against=ranking[0]))]
    return list(dict.fromkeys([*unbeaten, *ranking]))


def _settle_doubt(judge: Judge, name: str, count: int, candidates: int) -> None:
    """Decode more speech while the candidate seems to help, but chance could explain it."""
    most = min(max(count * 2**EXTRA_ROUNDS, DECIDING_UTTERANCES), len(judge.utterances))
    while judge.decoded(name) < most:
        evidence = judge.evidence(name)
        without, rate = evidence.capped().rates
        if rate >= without or is_proven(evidence, candidates):
            return
        judge.decode([name], min(2 * judge.decoded(name), most), f"Confirming {name}")


def _harms(judge: Judge, name: str, count: int) -> bool:
    log.info("Checking %s on clean speech.", name)
    judge.decode([name], min(count, len(judge.utterances)), "Clean speech")
    return harms(judge.evidence(name), transcribed_share(judge.utterances))


def _row(name: str, noisy: Judge, clean: Judge | None, harmful: bool) -> Row:
    row = {"name": name, **figures(noisy.evidence(name), candidates=len(noisy.pipelines) - 1)}
    if harmful:
        row["verdict"] = "harms clean speech"
    return {**row, "clean": figures(clean.evidence(name)) if clean and clean.decoded(name) else None}
