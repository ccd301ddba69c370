"""The emission densities of an HMM: one small diagonal GMM for each state."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics import Array, DiagGMM, GMMStatistics, accumulate, update
from ..numerics.em import split

#: A state grows only while it has this many frames for each Gaussian.
FRAMES_PER_GAUSSIAN = 40


def _groups(states: Array) -> Iterator[tuple[int, Array]]:
    order = np.argsort(states, kind="stable")
    present, starts = np.unique(states[order], return_index=True)
    return zip(present.tolist(), np.split(order, starts[1:]), strict=True)


@dataclass(frozen=True, eq=False)
class StateModels:
    gmms: tuple[DiagGMM, ...]

    def __len__(self) -> int:
        return len(self.gmms)

    @cached_property
    def _all(self) -> DiagGMM:
        """Every Gaussian as one mixture of M × S, states running fastest. Smaller states are padded."""
        size = max(map(len, self.gmms))
        slots = [(gmm, min(m, len(gmm) - 1), m < len(gmm)) for m in range(size) for gmm in self.gmms]
        return DiagGMM(
            np.array([gmm.weights[m] * real for gmm, m, real in slots]),
            np.array([gmm.means[m] for gmm, m, _ in slots]),
            np.array([gmm.variances[m] for gmm, m, _ in slots]),
        )

    def _densities(self, frames: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Per block: its span, (M, S, B) densities scaled to a peak of 1, and (S, B) log peaks."""
        for span, joint in self._all.joint_log_likelihoods(frames):
            joint = joint.reshape(-1, len(self), joint.shape[1])
            peaks = joint.max(axis=0)
            joint -= peaks
            yield span, np.exp(joint.clip(-40, 0, out=joint), out=joint), peaks

    def log_likelihoods(self, frames: Array) -> Array:
        """(T, D) -> (T, S): log p(o | s)."""
        result = np.empty((len(frames), len(self)), np.float32)
        for span, densities, peaks in self._densities(frames):
            result[span] = (np.log(densities.sum(axis=0)) + peaks).T
        return result

    def gradient(self, frames: Array, weights: Array) -> Array:
        """(T, D), (T, S) -> (T, D): Σₛ weights[t, s] ∂ log p(oₜ|s) / ∂oₜ = Σₛₘ weights · p(m|s, o) (μ − o) / σ²."""
        table = np.hstack([self._all.means / self._all.variances, 1 / self._all.variances]).astype(np.float32)
        result = np.empty(frames.shape)
        for span, densities, _ in self._densities(frames):
            densities *= (weights[span].T / densities.sum(axis=0)).astype(np.float32)
            densities[np.abs(densities) < 1e-20] = 0  # denormal numbers are slow to multiply
            pulls, precisions = np.hsplit(densities.reshape(len(table), -1).T @ table, 2)
            result[span] = pulls - precisions * frames[span]
        return result

    def average_parameters(self, frames: Array, states: Array) -> tuple[Array, Array]:
        """(T, D), (T,) -> means and variances, (T, D) each, averaged by p(m | s, o) (Du et al., equation 9)."""
        means, variances = np.empty(frames.shape), np.empty(frames.shape)
        for state, rows in _groups(states):
            gmm = self.gmms[state]
            centre = gmm.weights @ gmm.means
            offsets = gmm.means - centre
            first, second = np.hsplit(gmm.expect(frames[rows], np.hstack([offsets, gmm.variances + offsets**2])), 2)
            means[rows] = centre + first
            variances[rows] = np.maximum(second - first**2, gmm.variances.min(axis=0))
        return means, variances

    def accumulate(self, frames: Array, states: Array) -> dict[int, GMMStatistics]:
        """Each state's statistics, from (T, D) frames and their (T,) states."""
        return {state: accumulate(self.gmms[state], frames[rows]) for state, rows in _groups(states)}

    def updated(
        self, statistics: dict[int, GMMStatistics], floor: Array, gaussians: int, rng: np.random.Generator
    ) -> "StateModels":
        """Re-estimate the states that were seen, then split towards `gaussians` each."""
        gmms = list(self.gmms)
        for state in sorted(statistics):
            gmm = update(gmms[state], statistics[state], floor)
            size = min(gaussians, int(statistics[state].counts.sum() / FRAMES_PER_GAUSSIAN))
            gmms[state] = split(gmm, size, rng) if size > len(gmm) else gmm
        return StateModels(tuple(gmms))
