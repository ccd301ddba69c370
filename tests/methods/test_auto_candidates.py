"""The order of `auto`'s candidates, which tells the judge its favourites."""

from splice_lhotse.plugin import Corpus, Utterance
from splice_lhotse.testing import toy_corpus
from splice_lhotse_methods.auto.candidates import fit_candidates
from splice_lhotse_methods.auto.short_list import Method


def test_the_two_favourites_come_from_different_methods():
    utterances = [Utterance(id, features) for id, features in toy_corpus()["noisy"].items()]
    methods = [Method(name, "blend(cmn)", (0.7, 1)) for name in "abc"]
    names = [name.replace(", strength", "") for name in fit_candidates(methods, Corpus((utterances.copy,), 13))]
    assert names == ["a 0.7", "b 0.7", "a 1", "b 1", "c 0.7", "c 1"]
