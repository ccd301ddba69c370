"""When a candidate is kept, and what may be claimed for it.

Keeping a useless front end costs little, and dropping a good one costs much. So keeping takes less than the verdict
"better" does. Both share their risk among the candidates, since the best of many leads by luck alone.
"""

import math
from typing import Any

from ..scoring.evidence import Evidence
from ..scoring.verdict import FEWEST_CHANGED, RISK

#: A candidate is kept if the chance that luck gave any of them such a lead is below this.
KEEPING_RISK = 0.1
#: The likeliest winners are named before any speech is heard. Each has this share of that risk, so that a long list of
#: unlikely rivals cannot cost it its place.
FAVOURITE_SHARES = (0.5, 0.25)
FAVOURITES = len(FAVOURITE_SHARES)
#: A candidate is also kept, however uncertain its lead, if it removes this share of the errors. A favourite needs less,
#: since a fit without a judge would take one unheard, and a few minutes of speech can prove no modest gain.
LARGE_GAIN, LIKELY_GAIN = 0.2, 0.1
#: Clean speech may lose this many points, or this share of its error rate if that is more.
CLEAN_POINTS, CLEAN_SHARE = 0.4, 0.04
#: Without transcripts every changed word counts as an error, those that became right too.
UNTRANSCRIBED_POINTS = 3.0
ON_THESE_SPEAKERS = "better on these speakers"


def is_worth_keeping(evidence: Evidence, candidates: int, place: int) -> bool:
    """`place` counts from 0 in the list of candidates, which starts with the favourites."""
    capped = evidence.capped()
    without, rate = capped.rates
    gain = LIKELY_GAIN if place < FAVOURITES else LARGE_GAIN
    is_large = rate < (1 - gain) * without and capped.changed >= FEWEST_CHANGED
    risk = 2 * KEEPING_RISK * _share_of_risk(candidates, place)  # only one of an interval's two ends matters here
    is_likely = capped.compare_on_these_speakers(risk).verdict == "better"
    return (is_large or is_likely) and evidence.compare_on_these_speakers().verdict != "worse"


def _share_of_risk(candidates: int, place: int) -> float:
    """The shares add up to one."""
    favoured = FAVOURITE_SHARES[: candidates - 1]
    if place < len(favoured):
        return favoured[place]
    return (1 - sum(favoured)) / (candidates - len(favoured))


def is_proven(evidence: Evidence, candidates: int) -> bool:
    """Whether the gain is so clear that more speech by the same speakers need not be decoded."""
    return evidence.capped().compare_on_these_speakers(RISK / candidates).verdict == "better"


def harms(clean: Evidence, transcribed_share: float) -> bool:
    """Whether clean speech loses more than it may, by over a standard error."""
    capped = clean.capped()
    allowed = transcribed_share * max(CLEAN_POINTS, CLEAN_SHARE * capped.rates[0])
    allowed += (1 - transcribed_share) * UNTRANSCRIBED_POINTS
    return _exceeds(capped, allowed)


def is_overtaken(favourite: Evidence) -> bool:
    """Whether a likely winner makes more errors than its rival, by over a standard error."""
    return _exceeds(favourite.capped(), 0)


def _exceeds(evidence: Evidence, points: float) -> bool:
    change, low, _, _ = evidence.compare_on_these_speakers()
    return (change if math.isinf(low) else (change + low) / 2) > points


def figures(evidence: Evidence, candidates: int = 1) -> dict[str, Any]:
    """A row of the choice's record. Its rates are those that `evaluate` gives for the same speech."""
    risk = RISK / candidates
    change, low, high, verdict = evidence.compare(risk)
    helps_these = evidence.compare_on_these_speakers(risk).verdict == "better"
    helps_others = verdict == "better" and evidence.speaker_count > 1
    without, rate = evidence.rates
    return {
        "words": int(evidence.words.sum()),
        "speakers": evidence.speaker_count,
        "without": without,
        "rate": rate,
        "change": change,
        "interval": [low, high] if math.isfinite(low) else None,  # JSON has no infinity
        "verdict": ON_THESE_SPEAKERS if helps_these and not helps_others else verdict,
    }
