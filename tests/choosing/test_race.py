"""The race among candidates, with a recogniser whose errors are planted."""

import dataclasses

import numpy as np
import pytest

from splice_lhotse.choosing.judge import Judge
from splice_lhotse.choosing.race import race
from splice_lhotse.plugin import Corpus, Pipeline, Stage, Utterance
from splice_lhotse.recognition.listener import Listener
from splice_lhotse.recognition.opening import open_recogniser

WORDS, UTTERANCES = 10, 48


@dataclasses.dataclass
class Planted(Stage):
    """Its output is the number of words that the recogniser will miss. `errors` has a digit for each utterance."""

    name = "planted"
    errors: str = ""

    def apply(self, utterance):
        return np.full_like(utterance.features, int(self.errors[int(utterance.id)]))


def winner_of(**errors):
    utterances = [Utterance(str(n), np.full((9, 1), 8, "f4"), text="a " * WORDS) for n in range(UTTERANCES)]
    listener = Listener(open_recogniser(lambda features: "a " * (WORDS - int(features[0, 0])), None, None), None, None)
    candidates = {name: Pipeline([Planted(errors="".join(map(str, counts)))]) for name, counts in errors.items()}
    return race(Judge(listener, utterances, candidates, Corpus((utterances.copy,), 1)), None, seconds=1e6)[0]


@pytest.mark.parametrize(
    ("favourite", "winner"),
    [([6] * 12 + [1] * 36, "favourite"), ([1, 7] * 23 + [4, 5], "favourite"), ([5, 6] * 24, "steady")],
    ids=["a bad start", "a narrow loss", "a clear loss"],
)
def test_the_likeliest_winner_loses_only_to_evidence(favourite, winner):
    others = {f"other{number}": [5] * UTTERANCES for number in range(4)}
    assert winner_of(favourite=favourite, **others, steady=[4] * UTTERANCES) == winner


@pytest.mark.parametrize(
    ("second", "winner"),
    [([6] * 12 + [1] * 36, "second"), ([1, 7] * 23 + [4, 5], "second"), ([5, 6] * 24, "steady")],
    ids=["a bad start", "a narrow loss", "a clear loss"],
)
def test_so_does_the_next_likeliest_when_the_first_fails(second, winner):
    others = {f"other{number}": [5] * UTTERANCES for number in range(4)}
    assert winner_of(first=[7] * UTTERANCES, second=second, **others, steady=[4] * UTTERANCES) == winner


def test_unlikely_rivals_do_not_cost_the_likeliest_winner_a_modest_gain():
    modest = [6, 9, 8, 9, 6, 8] * 8  # under the 8 that no front end makes, by 1.8 standard errors
    useless = {f"other{number}": [8] * UTTERANCES for number in range(9)}
    assert winner_of(modest=modest, **useless) == "modest"
    assert winner_of(**useless, modest=modest) == "none"


def test_the_second_favourite_is_kept_for_a_modest_gain_when_the_first_fails():
    modest = [6, 9, 8, 9, 6, 8] * 7 + [6, 9, 8, 8, 6, 7]  # under the 8 by 2.1 standard errors
    useless = {f"other{number}": [8] * UTTERANCES for number in range(9)}
    assert winner_of(first=[9] * UTTERANCES, modest=modest, **useless) == "modest"
    assert winner_of(first=[9] * UTTERANCES, **useless, modest=modest) == "none"
