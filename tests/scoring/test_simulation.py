"""The recipe that measures the verdicts."""

import numpy as np
import pytest

from egs.verdicts import run

pytestmark = pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")


def test_the_simulated_errors_have_the_stated_rates():
    rng = np.random.default_rng(0)
    none, useless, quarter = np.mean([run.Site(20, [(0, 0.15), (0.25, 0)], rng).wrong for _ in range(50)], (0, 2, 3))
    assert (none, useless, quarter) == pytest.approx((0.3, 0.3, 0.225), abs=0.01)


def test_both_commands_find_a_large_gain(register):
    register(run.Mark)
    found = run.by_evaluate(20, runs=1)
    assert (found["useless"], found["removes a quarter"]) == ([0], [1])
    assert run.by_fit(20, 1, run.Effect(0.5, 0)) == [1, 1]
