"""When a candidate is kept, and what is claimed for it."""

from pathlib import Path

import numpy as np
import pytest

import splice_lhotse as sl
from splice_lhotse.choosing.choice import describe_choice
from splice_lhotse.choosing.rules import figures, is_worth_keeping
from splice_lhotse.scoring.evidence import Evidence


def evidence(before, after, speakers=2):
    rows = np.arange(len(before))
    return Evidence(np.full(len(rows), 12), np.array(before), np.array(after), rows, rows % speakers)


def test_the_best_of_many_useless_candidates_is_rarely_kept_and_more_rarely_better():
    errors = np.random.default_rng(0).binomial(12, 0.3, (500, 15, 60))
    leaders = [evidence(none, min(others, key=np.sum), speakers=20) for none, *others in errors]
    assert np.mean([is_worth_keeping(leader, 14, place=9) for leader in leaders]) < 0.09
    assert np.mean([figures(leader, 14)["verdict"] != "cannot tell" for leader in leaders]) < 0.03


def test_the_favourites_shares_of_the_risk_add_nothing_to_the_whole():
    def keeps_any(none, *others):
        rows = enumerate(evidence(none, other, speakers=20) for other in others)
        return any(is_worth_keeping(row, len(others), place) for place, row in rows)

    errors = np.random.default_rng(0).binomial(12, 0.3, (2000, 7, 200))
    assert 0.04 < np.mean([keeps_any(*site) for site in errors]) < 0.1


def test_a_large_gain_is_kept_though_it_is_not_proven():
    unsure = evidence([6] * 8, [0, 9, 1, 8, 2, 7, 0, 5])
    assert is_worth_keeping(unsure, 8, place=5) and figures(unsure, 8)["verdict"] == "cannot tell"


@pytest.mark.parametrize(("last", "is_kept"), [(4, True), (7, False)], ids=["an eighth", "a sixteenth"])
def test_on_little_speech_only_a_favourite_is_kept_for_a_modest_gain(last, is_kept):
    unsure = evidence([6] * 8, [2, 9, 2, 8, 3, 7, 7, last])
    assert [is_worth_keeping(unsure, 8, place) for place in range(3)] == [is_kept, is_kept, False]


@pytest.mark.parametrize(
    ("speakers", "verdict"), [(1, "better on these speakers"), (2, "better on these speakers"), (15, "better")]
)
def test_a_clear_gain_is_claimed_only_for_the_speakers_that_show_it(speakers, verdict):
    clear = evidence([10] * 30, [9, 8] * 15, speakers)
    assert is_worth_keeping(clear, 8, place=5) and figures(clear, 8)["verdict"] == verdict


def test_one_looping_hypothesis_shows_in_the_rate_but_does_not_decide():
    looped = evidence([6] * 30, [3] * 29 + [273])
    assert is_worth_keeping(looped, 4, place=3) and figures(looped, 4)["rate"] == 100


def test_an_earlier_releases_record_still_prints():
    record = sl.load(Path(__file__).parents[1] / "data/format-1/judged/nothing.model").training["choice"]
    assert describe_choice(record).endswith("Chose no front end.") and "widened" not in describe_choice(record)
