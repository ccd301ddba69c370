"""Viterbi and forward-backward over a batch of graphs at once, so that NumPy's overhead is per frame of a batch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics import Array

IMPOSSIBLE = -1e30
#: Frames × nodes in one batch.
BATCH_CELLS = 4_000_000


@dataclass(frozen=True)
class StateRun:
    """Left-to-right states between two junctions, which emit nothing. A word loop has one junction."""

    source: int
    target: int
    states: Sequence[int]
    log_weight: float = 0.0
    word: str | None = None


class Graph:
    """Paths run from junction 0 to the last. Each junction needs a chain in and a chain out; silence gives both."""

    def __init__(self, chains: Sequence[StateRun]) -> None:
        self.chains = sorted(chains, key=lambda chain: chain.target)
        self.states = np.concatenate([chain.states for chain in self.chains])
        self.lasts = np.cumsum([len(chain.states) for chain in self.chains]) - 1
        self.firsts = np.append(0, self.lasts[:-1] + 1)
        self.sources = np.array([chain.source for chain in self.chains])
        self.targets = np.array([chain.target for chain in self.chains])
        self.log_weights = np.array([chain.log_weight for chain in self.chains])

    def words(self, path: Array) -> list[str]:
        """The words along a path of nodes. Chains have two states or more, so a repeated word shows."""
        nodes = path[np.append(True, path[1:] != path[:-1])]
        entered = np.searchsorted(self.firsts, nodes[np.isin(nodes, self.firsts)])
        return [word for index in entered if (word := self.chains[index].word)]


def batches(lengths: Sequence[int], widths: Sequence[int]) -> Iterator[list[int]]:
    """Indices of utterances of similar length, in groups that fit in memory."""
    batch: list[int] = []
    width = 0
    for index in np.argsort(lengths, kind="stable").tolist():
        if batch and (width + widths[index]) * lengths[index] > BATCH_CELLS:
            yield batch
            batch, width = [], 0
        batch.append(index)
        width += widths[index]
    if batch:
        yield batch


def _log_add(a: Array, b: Array) -> Array:
    """np.logaddexp, from functions that are vectorised, and several times as fast."""
    gap = np.abs(a - b).clip(0, 30).astype(np.float32)
    return np.maximum(a, b) + np.log(1 + np.exp(-gap))


class Trellis:
    """B graphs side by side as one of N nodes, with each utterance's (T, S) log-likelihoods."""

    def __init__(self, graphs: Sequence[Graph], scores: Sequence[Array], stay: Array) -> None:
        self.graphs = graphs
        self.lengths = np.array([len(matrix) for matrix in scores])
        self.nodes = np.cumsum([0] + [len(graph.states) for graph in graphs])
        junctions = np.cumsum([0] + [graph.targets[-1] + 1 for graph in graphs])
        self.starts, self.finals = junctions[:-1], junctions[1:] - 1

        def joined(name: str, offsets: Array) -> Array:
            return np.concatenate([getattr(graph, name) + offsets[b] for b, graph in enumerate(graphs)])

        self.firsts = joined("firsts", self.nodes)
        self.lasts = joined("lasts", self.nodes)
        self.sources = joined("sources", junctions)
        self.targets = joined("targets", junctions)
        self.log_weights = np.concatenate([graph.log_weights for graph in graphs])
        self.into = np.searchsorted(self.targets, np.arange(junctions[-1]))
        states = np.concatenate([graph.states for graph in graphs])
        self.stay, self.leave = np.log(stay)[states], np.log1p(-stay)[states]
        self.emissions = np.zeros((self.lengths.max(), self.nodes[-1]), np.float32)
        for b, (graph, matrix) in enumerate(zip(graphs, scores, strict=True)):
            self.emissions[: len(matrix), self.nodes[b] : self.nodes[b + 1]] = matrix.take(graph.states, axis=1)

    def _forward(self, best: bool) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Per frame: node scores, whether moving in beat staying, chains' exit scores, junction scores."""
        score = np.full(self.nodes[-1], IMPOSSIBLE)
        moving = np.empty(self.nodes[-1])
        junctions = np.full(len(self.into), IMPOSSIBLE)
        junctions[self.starts] = 0
        leave_last = self.leave[self.lasts]
        for emission in self.emissions:
            np.add(score[:-1], self.leave[:-1], out=moving[1:])
            moving[self.firsts] = junctions[self.sources] + self.log_weights
            staying = score + self.stay
            score = np.maximum(staying, moving) if best else _log_add(staying, moving)
            score += emission
            exits = score[self.lasts] + leave_last
            junctions = (np.maximum if best else np.logaddexp).reduceat(exits, self.into)
            yield score, moving > staying, exits, junctions

    def viterbi(self) -> list[Array | None]:
        """Each utterance's best path as (T,) nodes of its own graph, or None if it is too short for any."""
        moved = np.empty(self.emissions.shape, bool)
        winners = np.empty((len(self.emissions), len(self.into)), int)
        reached = np.empty((len(self.emissions), len(self.graphs)))
        for t, (_, moves, exits, junctions) in enumerate(self._forward(best=True)):
            moved[t], reached[t] = moves, junctions[self.finals]
            winners[t] = np.maximum.reduceat(np.where(exits == junctions[self.targets], self.lasts, 0), self.into)
        entry = np.full(self.nodes[-1], -1)
        entry[self.firsts] = self.sources
        paths = np.empty((len(self.emissions), len(self.graphs)), int)
        node = winners[self.lengths - 1, self.finals]
        for t in reversed(range(len(paths))):
            paths[t] = node
            previous = np.where(entry[node] < 0, node - 1, winners[t - 1, entry[node]])
            node = np.where(moved[t, node] & (t < self.lengths), previous, node)
        return [
            paths[:length, b] - self.nodes[b] if reached[length - 1, b] > IMPOSSIBLE / 2 else None
            for b, length in enumerate(self.lengths)
        ]

    def forward_backward(self, states: int) -> list[tuple[float, Array] | None]:
        """Each utterance's log total over paths and its (T, S) state posteriors, or None if it has no path."""
        joint = np.empty(self.emissions.shape)
        reached = np.empty((len(self.emissions), len(self.graphs)))
        for t, (score, _, _, junctions) in enumerate(self._forward(best=False)):
            joint[t], reached[t] = score, junctions[self.finals]
        by_source = np.argsort(self.sources, kind="stable")
        out_of = np.searchsorted(self.sources[by_source], np.arange(len(self.into)))
        ahead = np.full(self.nodes[-1], IMPOSSIBLE)
        onward = np.empty(self.nodes[-1])
        for t in reversed(range(len(joint))):
            junctions = np.logaddexp.reduceat((ahead[self.firsts] + self.log_weights)[by_source], out_of)
            junctions[self.finals[self.lengths == t + 1]] = 0
            onward[:-1] = ahead[1:]
            onward[self.lasts] = junctions[self.targets]
            backward = _log_add(ahead + self.stay, onward + self.leave)
            joint[t] += backward
            ahead = backward + self.emissions[t]
        results: list[tuple[float, Array] | None] = []
        for b, (graph, length) in enumerate(zip(self.graphs, self.lengths, strict=True)):
            if (total := reached[length - 1, b]) < IMPOSSIBLE / 2:
                results.append(None)
                continue
            posteriors = np.zeros((states, length))
            nodes = np.exp(np.maximum(joint[:length, self.nodes[b] : self.nodes[b + 1]] - total, -60))
            for state, row in zip(graph.states, nodes.T, strict=True):
                posteriors[state] += row
            results.append((float(total), posteriors.T))
        return results
