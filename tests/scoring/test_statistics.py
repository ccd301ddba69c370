"""The interval, and what counts as independent evidence."""

import numpy as np
import pytest
from scipy import stats

from splice_lhotse.scoring.evidence import Evidence, Trial, original_id
from splice_lhotse.scoring.verdict import compare


def test_the_interval_is_students_when_utterances_are_equally_long():
    before, after = np.random.default_rng(0).integers(10, size=(2, 30))
    expected = stats.ttest_rel(after, before).confidence_interval()
    np.testing.assert_allclose(compare(np.full(30, 20), before, after)[1:3], 100 * np.array(expected) / 20)


def test_the_interval_is_students_over_speakers_who_differ():
    before, after = np.random.default_rng(0).integers(5, size=(2, 5, 6))
    after += 2 * np.arange(5)[:, None]
    expected = stats.ttest_rel(after.mean(axis=1), before.mean(axis=1)).confidence_interval()
    found = compare(np.full(30, 20), before.ravel(), after.ravel(), np.arange(30) // 6)
    np.testing.assert_allclose(found[1:3], 100 * np.array(expected) / 20)


def test_speakers_who_happen_to_agree_do_not_narrow_the_interval():
    words, before, after = [9] * 12, [4] * 12, [0, 7, 3, 5, 1, 6] * 2
    assert compare(words, before, after, np.arange(12) // 6) == compare(words, before, after)


def test_chance_gets_a_verdict_about_once_in_twenty_times():
    rng = np.random.default_rng(0)
    lengths = rng.integers(3, 60, (1000, 40))
    verdicts = [compare(words, rng.binomial(words, 0.3), rng.binomial(words, 0.3)).verdict for words in lengths]
    assert 30 < 1000 - verdicts.count("cannot tell") < 75


@pytest.mark.parametrize("sizes", [[50, 50], [25] * 4, [70, 10, 5, 5, 5, 5]])
def test_effects_that_differ_by_speaker_and_average_zero_are_rarely_better(sizes):
    rng, speakers, words = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes), np.full(100, 15)
    rates = 0.3 + rng.normal(0, 0.05, (500, len(sizes)))[:, speakers]
    verdicts = [compare(words, rng.binomial(words, 0.3), rng.binomial(words, rate), speakers).verdict for rate in rates]
    assert verdicts.count("better") <= 25


@pytest.mark.parametrize(
    ("count", "after", "verdict"), [(1, 0, "cannot tell"), (5, 0, "cannot tell"), (6, 0, "better"), (6, 4, "worse")]
)
def test_a_clean_sweep_needs_six_utterances(count, after, verdict):
    assert compare([5] * count, [2] * count, [after] * count).verdict == verdict


@pytest.mark.parametrize(
    ("first", "second", "are_copies"),
    [
        (("u-car-park_5dB", "car-park_5dB"), ("u-clean", "clean"), True),
        (("u-cafe_-5dB", "indoors"), ("u-bus_2.5dB", "outdoors"), True),
        (("u-1", "cafe_5dB", "one two"), ("u-2", "clean", "one two"), True),
        (("u-1", "cafe_5dB", "one two"), ("u-2", "cafe_5dB", "three"), False),
        (("u-1", "cafe", "yes"), ("u-2", "cafe", "yes"), False),
    ],
)
def test_the_copies_that_mix_makes_are_known(first, second, are_copies):
    assert (original_id(*first) == original_id(*second)) == are_copies


def test_repeating_every_utterance_changes_nothing():
    counts = np.random.default_rng(0).integers(9, size=(20, 2)).tolist()
    trials = [Trial(f"u{number}", None, [(10, old)], [(10, new)]) for number, (old, new) in enumerate(counts)]
    assert Evidence.of(trials * 5).compare() == pytest.approx(Evidence.of(trials).compare())
