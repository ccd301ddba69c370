import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

import splice_lhotse as sl
from helpers import random_gmm
from splice_lhotse.hmm import Recogniser
from splice_lhotse.hmm.search import Graph, StateRun, Trellis
from splice_lhotse.numerics import PiecewiseLinear
from splice_lhotse.plugin import Utterance
from splice_lhotse.testing import toy_corpus
from splice_lhotse_methods.mappings.mmi_splice import gradient_terms


@pytest.fixture(scope="module")
def recogniser(toy):
    return sl.train_recogniser(toy["clean"], text=toy["text"], states=3, gaussians=2)


def every_path(graph, scores, stay):
    """Each node sequence through the graph with its log-probability, by trying them all."""
    chain_of = np.repeat(np.arange(len(graph.chains)), [len(chain.states) for chain in graph.chains])

    def enter(junction, node):
        chain = graph.chains[chain_of[node]]
        return chain.log_weight if node in graph.firsts and chain.source == junction else -np.inf

    def step(a, b):
        if a == b:
            return np.log(stay[graph.states[a]])
        onward = enter(graph.chains[chain_of[a]].target, b) if a in graph.lasts else 0 if b == a + 1 else -np.inf
        return np.log1p(-stay[graph.states[a]]) + onward

    for path in itertools.product(range(len(graph.states)), repeat=len(scores)):
        if path[-1] in graph.lasts and graph.chains[chain_of[path[-1]]].target == graph.targets[-1]:
            moves = enter(0, path[0]) + sum(itertools.starmap(step, itertools.pairwise(path)))
            yield (
                path,
                moves
                + np.log1p(-stay[graph.states[path[-1]]])
                + scores[range(len(path)), graph.states[list(path)]].sum(),
            )


def test_a_batch_of_searches_matches_brute_force():
    rng = np.random.default_rng(0)
    loop = Graph([StateRun(0, 0, [0, 1]), StateRun(0, 0, [2, 3], -1.0, "a")])
    line = Graph([StateRun(0, 0, [0, 1]), StateRun(0, 1, [2, 3], -1.0, "a"), StateRun(1, 1, [0, 1])])
    graphs, stay = [loop, line, loop, line], rng.uniform(0.2, 0.8, 4)
    scores = [rng.normal(size=(length, 4)).astype(np.float32) for length in (6, 5, 3, 1)]
    trellis = Trellis(graphs, scores, stay)
    best, soft = trellis.viterbi(), trellis.forward_backward(4)
    assert best[3] is None and soft[3] is None
    for graph, matrix, path, (total, posteriors) in zip(graphs[:3], scores, best, soft, strict=False):
        paths, values = map(np.array, zip(*every_path(graph, matrix, stay), strict=True))
        np.testing.assert_array_equal(path, paths[values.argmax()])
        assert total == pytest.approx(logsumexp(values), abs=1e-5)
        expected = np.tensordot(np.exp(values - total), np.eye(4)[graph.states[paths]], 1)
        np.testing.assert_allclose(posteriors, expected, atol=1e-5)


def test_it_recognises_new_utterances_and_survives_saving(recogniser, tmp_path):
    recogniser.save(tmp_path / "hmm")
    test = toy_corpus(20, seed=1)
    assert Recogniser.load(tmp_path / "hmm").decode(list(test["clean"].values())) == list(test["text"].values())
    with pytest.raises(sl.ModelError, match="holds a recogniser, not a model"):
        sl.load(tmp_path / "hmm")


def test_a_lexicon_gives_words_that_training_never_heard(toy, tmp_path):
    (tmp_path / "lexicon").write_text("a A\nb B\nc C\nab A B\nzed Z\n")
    recogniser = sl.train_recogniser(toy["clean"], text=toy["text"], lexicon=tmp_path / "lexicon")
    id = next(id for id, text in toy["text"].items() if text == "a b")
    assert recogniser.decode([toy["clean"][id]]) == ["ab"]  # one penalty and not two
    (tmp_path / "lexicon").write_text("a A\nb B\n")
    with pytest.raises(sl.DataError, match=r"Utterance speaker\S+ has the word 'c'"):
        sl.train_recogniser(toy["clean"], text=toy["text"], lexicon=tmp_path / "lexicon")


@pytest.mark.parametrize("cepstra", [0, 8])
def test_the_mmi_gradient_matches_finite_differences(toy, cepstra):
    rng, scale = np.random.default_rng(0), 0.01
    recogniser = sl.train_recogniser(toy["clean"], text=toy["text"], states=3, gaussians=2, cepstra=cepstra)
    ids = list(toy["noisy"])[:4]
    utterances = [Utterance(id, toy["noisy"][id], text="c a") for id in ids]
    gmm, offsets = random_gmm(rng, 4, 13), rng.normal(size=(4, 13))
    gmm = type(gmm)(gmm.weights, utterances[0].features[[0, 14, 22, 30]].astype(float), 200 * gmm.variances)

    def objective(offsets):
        mapped = [PiecewiseLinear(gmm, offsets)(utterance.features) for utterance in utterances]
        return sum(value for value, _ in recogniser.mmi(mapped, ["c a"] * 4, scale))

    rises, falls = np.hsplit(gradient_terms(recogniser, PiecewiseLinear(gmm, offsets), scale, utterances), 2)
    for direction in rng.normal(size=(4, *offsets.shape)):
        numerical = (objective(offsets + 0.02 * direction) - objective(offsets - 0.02 * direction)) / 0.04
        assert ((rises - falls) * direction).sum() == pytest.approx(numerical, rel=0.01, abs=2e-3)


def test_mmi_splice_raises_the_posterior_of_new_transcripts(toy, recogniser, tmp_path):
    recogniser.save(tmp_path / "hmm")
    model = sl.fit(
        f"mmi-splice(components=16, scale=0.02, recogniser={tmp_path}/hmm)", noisy=toy["noisy"], text=toy["text"]
    )
    test = toy_corpus(20, seed=1)
    before, after = (
        sum(
            value
            for value, _ in recogniser.mmi(list(map(change, test["noisy"].values())), list(test["text"].values()), 0.02)
        )
        for change in (np.asarray, model.apply)
    )
    assert after > 0.7 * before


def test_sixteen_thousand_components_never_meet_all_the_frames_at_once():
    rng = np.random.default_rng(0)
    gmm, frames = random_gmm(rng, 16384, 13), rng.normal(size=(2000, 13)).astype(np.float32)
    assert max(block.densities.nbytes for block in gmm.blocks(frames)) < 16e6
