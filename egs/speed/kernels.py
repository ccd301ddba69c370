"""Frames a second on one thread: ours, the peers', and the bare matrix products of the same shapes."""

import copy
import functools
import os
import random
import warnings
from collections.abc import Callable
from typing import Any

import kaldi_hmm_gmm
import numpy as np
from numpy.typing import NDArray
from sklearn.mixture import GaussianMixture

import splice_lhotse as sl
from splice_lhotse.numerics import DiagGMM, accumulate, update

from .timing import medians

#: The compiled kernel serves features of up to this many dimensions.
NUMBA_DIMS = 16


def _scikit_learn(gmm: DiagGMM, frames: NDArray) -> GaussianMixture:
    starts = {"weights_init": gmm.weights, "means_init": gmm.means, "precisions_init": 1 / gmm.variances}
    mixture = GaussianMixture(
        len(gmm), covariance_type="diag", max_iter=1, tol=0, reg_covar=0.01, init_params="random_from_data", **starts
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it is not meant to converge
        return mixture.fit(frames)


def _kaldi(gmm: DiagGMM) -> Any:
    peer = kaldi_hmm_gmm.DiagGmm(len(gmm), gmm.dim)
    peer.set_weights(gmm.weights.astype(np.float32))
    peer.set_invvars_and_means((1 / gmm.variances).astype(np.float32), gmm.means.astype(np.float32))
    peer.compute_gconsts()
    return peer


def _products(frames: int, dim: int, components: int, outputs: int) -> Callable[[], None]:
    """The two products that no method can avoid, in blocks that stay in the cache."""
    rng = np.random.default_rng(0)
    table, powers, values = (
        rng.random(shape, np.float32)
        for shape in ((components, 2 * dim + 1), (2 * dim + 1, 128), (components, outputs))
    )
    scores = np.empty((components, 128), np.float32)

    def run() -> None:
        for _ in range(frames // 128):
            np.matmul(table, powers, out=scores).T @ values

    return run


def _with_numba(work: Callable[[], Any]) -> Callable[[], Any]:
    def run() -> None:
        os.environ["SPLICE_LHOTSE_NUMBA"] = "1"
        work()
        del os.environ["SPLICE_LHOTSE_NUMBA"]

    return run


def compare(noisy: dict[str, NDArray], clean: dict[str, NDArray], components: int, frames: int) -> list[list[str]]:
    """Rows of task, contender, million frames a second, and the ratio to scikit-learn."""
    bias, full = (
        sl.fit(f"splice(components={components}, transform={form}, iterations=2)", noisy=noisy, clean=clean)
        for form in ("bias", "full")
    )
    mapping = bias.pipeline.stages[0].map  # type: ignore[attr-defined]
    gmm, offsets = mapping.gmm, mapping.offsets.astype(np.float32)
    utterances = random.Random(0).sample(list(noisy.values()), len(noisy))
    utterances = utterances[: np.searchsorted(np.cumsum([len(utterance) for utterance in utterances]), frames)]
    joined, kaldi = np.concatenate(utterances), _kaldi(gmm)
    # scikit-learn gets whichever precision it is faster in.
    inputs = {dtype: [utterance.astype(dtype) for utterance in utterances] for dtype in ("float32", "float64")}
    peers = {dtype: _scikit_learn(gmm, joined.astype(dtype)) for dtype in inputs}

    def apply_bias() -> list[NDArray]:
        return [bias.apply(utterance) for utterance in utterances]

    def peer_apply(dtype: str) -> list[NDArray]:
        return [matrix + peers[dtype].predict_proba(matrix) @ offsets for matrix in inputs[dtype]]

    def peer_pass(dtype: str) -> None:
        """The two steps that its fit repeats, without the checks and the start around them."""
        whole = np.concatenate(inputs[dtype])
        copy.copy(peers[dtype])._m_step(whole, peers[dtype]._e_step(whole)[1])

    training = medians(
        {
            **{dtype: functools.partial(peer_pass, dtype) for dtype in inputs},
            "ours": lambda: update(gmm, accumulate(gmm, joined)),
            "the products alone": _products(len(joined), gmm.dim, len(gmm), 2 * gmm.dim + 1),
        }
    )
    applying = medians(
        {
            **{dtype: functools.partial(peer_apply, dtype) for dtype in inputs},
            "kaldi-hmm-gmm, likelihoods only": lambda: [
                len(kaldi.log_likelihoods_matrix(utterance)) for utterance in utterances
            ],
            "ours, bias": apply_bias,
            **({"ours, bias, with Numba": _with_numba(apply_bias)} if gmm.dim <= NUMBA_DIMS else {}),
            "ours, full": lambda: [full.apply(utterance) for utterance in utterances],
            "the products alone": _products(len(joined), gmm.dim, len(gmm), gmm.dim),
        }
    )
    training, applying = ({"scikit-learn": min(map(times.pop, inputs)), **times} for times in (training, applying))
    return [
        [task, name, f"{len(joined) / seconds / 1e6:.3f}", f"{times['scikit-learn'] / seconds:.1f}"]
        for task, times in (("EM pass", training), ("apply", applying))
        for name, seconds in times.items()
    ]
