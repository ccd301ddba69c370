"""An HMM-GMM over a free word loop: decoding, forced alignment and the MMI gradient."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import DataError
from ..files import container
from ..files.paths import PathLike
from ..files.text import words
from ..numerics import Array, DiagGMM, add_deltas, dct_matrix, time_mean
from ..numerics.deltas import deltas_adjoint
from .lexicon import Lexicon
from .search import Graph, StateRun, Trellis, batches
from .states import StateModels

SILENCE = range(3)


@dataclass(frozen=True, eq=False, repr=False)
class Recogniser:
    """It takes static features, (T, dim), and adds the deltas itself."""

    dim: int
    lexicon: Lexicon
    #: Each unit's states. Silence has the first three.
    units: dict[str, list[int]]
    states: StateModels
    #: (S,): the probability of staying in each state.
    stay: Array
    #: Subtract each utterance's mean, as most recognisers do.
    subtract_mean: bool = False
    #: Turn log-mel input into this many cepstra first; 0 leaves it alone.
    cepstra: int = 0
    #: The log-likelihood that each word costs in decoding.
    penalty: float = 0.0

    def save(self, path: PathLike) -> None:
        """Write it as one safetensors file, which `--recogniser` takes."""
        content = {name: getattr(self, name) for name in self.__dataclass_fields__}
        container.write(path, "recogniser", {**content, "states": [gmm.state() for gmm in self.states.gmms]})

    @classmethod
    def load(cls, path: PathLike) -> "Recogniser":
        with container.read(path, "recogniser") as content:
            content["states"] = StateModels(tuple(DiagGMM(**state) for state in content["states"]))
            return cls(**{name: content[name] for name in cls.__dataclass_fields__})

    def observe(self, features: Array) -> Array:
        """(T, dim) -> what the Gaussians model."""
        if features.shape[1] != self.dim:
            raise DataError(
                f"The recogniser takes {self.dim} dimensions, not {features.shape[1]}. Train it on these features."
            )
        if self.cepstra:
            features = features @ dct_matrix(self.cepstra, self.dim).T.astype(np.float32)
        return add_deltas(features - time_mean(features) if self.subtract_mean else features)

    def _observe_adjoint(self, gradient: Array) -> Array:
        gradient = deltas_adjoint(gradient)
        if self.subtract_mean:
            gradient = gradient - gradient.mean(axis=0)
        return gradient @ dct_matrix(self.cepstra, self.dim) if self.cepstra else gradient

    def pronunciations(self, word: str) -> list[list[int]]:
        """The states of each pronunciation. Raises DataError for an unknown word."""
        if word not in self.lexicon:
            raise DataError(f"The recogniser does not know the word '{word}'. Add it to the lexicon, or train on it.")
        return [[state for unit in units for state in self.units[unit]] for units in self.lexicon[word]]

    @cached_property
    def _loop(self) -> Graph:
        chains = [
            StateRun(0, 0, states, -self.penalty, word) for word in self.lexicon for states in self.pronunciations(word)
        ]
        return Graph([StateRun(0, 0, SILENCE), *chains])

    def _transcript(self, text: str) -> Graph:
        """The paths of the word loop that spell the text, with the same weights."""
        spoken = words(text)
        chains = [StateRun(at, at, SILENCE) for at in range(len(spoken) + 1)]
        for at, word in enumerate(spoken):
            chains += [StateRun(at, at + 1, states, -self.penalty, word) for states in self.pronunciations(word)]
        return Graph(chains)

    def _batches(self, features: Sequence[Array], graphs: Sequence[Graph]) -> Iterator[list[int]]:
        return batches(
            [len(matrix) for matrix in features], [max(len(graph.states), len(self.states)) for graph in graphs]
        )

    def _best_paths(self, features: Sequence[Array], graphs: Sequence[Graph]) -> list[Array | None]:
        paths: dict[int, Array | None] = {}
        for batch in self._batches(features, graphs):
            scores = [self.states.log_likelihoods(self.observe(features[index])) for index in batch]
            paths.update(
                zip(batch, Trellis([graphs[index] for index in batch], scores, self.stay).viterbi(), strict=True)
            )
        return [paths[index] for index in range(len(features))]

    def decode(self, features: Sequence[Array]) -> list[str]:
        """The best word sequence for each (T, dim) matrix. Many at once is much the fastest."""
        paths = self._best_paths(features, [self._loop] * len(features))
        return ["" if path is None else " ".join(self._loop.words(path)) for path in paths]

    def align(self, features: Sequence[Array], texts: Sequence[str]) -> list[Array | None]:
        """Each utterance's (T,) states, or None where it has too few frames for its words."""
        graphs = [self._transcript(text) for text in texts]
        paths = self._best_paths(features, graphs)
        return [None if path is None else graph.states[path] for graph, path in zip(graphs, paths, strict=True)]

    def mmi(self, features: Sequence[Array], texts: Sequence[str], scale: float) -> list[tuple[float, Array]]:
        """For each utterance F = log p(text | features), and ∂F/∂features as (T, dim).

        ∂F/∂oₜ = κ Σₛ (γ_numerator − γ_denominator) ∂ log p(oₜ|s)/∂oₜ, with κ = `scale` on the acoustic
        scores and the word penalty. An utterance too short for its text gets zeros.
        """
        results = [(0.0, np.zeros(matrix.shape)) for matrix in features]
        scaled = replace(self, penalty=self.penalty * scale)
        graphs = [scaled._transcript(text) for text in texts]
        for batch in self._batches(features, graphs):
            frames = [self.observe(features[index]) for index in batch]
            scores = [scale * self.states.log_likelihoods(matrix) for matrix in frames]
            right = Trellis([graphs[index] for index in batch], scores, self.stay).forward_backward(len(self.states))
            every = Trellis([scaled._loop] * len(batch), scores, self.stay).forward_backward(len(self.states))
            for index, observed, numerator, denominator in zip(batch, frames, right, every, strict=True):
                if numerator and denominator:
                    gradient = self.states.gradient(observed, scale * (numerator[1] - denominator[1]))
                    results[index] = (numerator[0] - denominator[0], self._observe_adjoint(gradient))
        return results
