"""The features that a system finds likeliest along an alignment (Du et al., section 3.2)."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import softmax

from splice_lhotse.numerics import DiagGMM
from splice_lhotse.plugin import Array

from .observations import Observations

ITERATIONS = 100


def likeliest_features(pdfs: list[DiagGMM], observe: Observations, normalised: Array, pdf_ids: Array) -> Array:
    """(T, D) and (T,) -> (T, D): the z that solves WᵀΣ⁻¹W z = WᵀΣ⁻¹(μ − b), where the observations are Wz + b.

    LDA couples all the dimensions, so this takes conjugate gradients and not a banded solver.
    """
    precisions, scaled_means = _averaged(pdfs, observe(normalised), pdf_ids)
    neighbours = observe.neighbours(len(normalised))

    def back(values: Array, matrix: Array = observe.matrix) -> Array:
        result = np.zeros(normalised.shape)
        np.add.at(result, neighbours, (values @ matrix).reshape(*neighbours.shape, -1))
        return result.ravel()

    def product(flat: Array) -> Array:
        return back(precisions * (observe(flat.reshape(normalised.shape)) - observe.bias))

    shape = (normalised.size, normalised.size)
    diagonal = back(precisions, observe.matrix**2) + 1e-12
    solution, _ = cg(
        LinearOperator(shape, product, dtype=float),
        back(scaled_means - precisions * observe.bias),
        normalised.ravel(),
        maxiter=ITERATIONS,
        M=LinearOperator(shape, lambda flat: flat / diagonal, dtype=float),
    )
    return solution.reshape(normalised.shape)


def _averaged(pdfs: list[DiagGMM], observations: Array, pdf_ids: Array) -> tuple[Array, Array]:
    """(T, O) twice: Σ⁻¹ and Σ⁻¹μ, averaged over each frame's pdf by the posteriors of its Gaussians."""
    precisions, scaled_means = np.empty((2, *observations.shape))
    for pdf_id in np.unique(pdf_ids):
        gmm, frames = pdfs[pdf_id], pdf_ids == pdf_id
        distances = (observations[frames, None] - gmm.means) ** 2 / gmm.variances + np.log(gmm.variances)
        posteriors = softmax(np.log(gmm.weights.clip(min=1e-30)) - distances.sum(2) / 2, axis=1)
        precisions[frames] = posteriors @ (1 / gmm.variances)
        scaled_means[frames] = posteriors @ (gmm.means / gmm.variances)
    return precisions, scaled_means
