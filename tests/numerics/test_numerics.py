import pickle
import sys

import kaldiio
import numpy as np
import pytest
from scipy import fft
from sklearn.mixture import GaussianMixture

from helpers import draw, plain_posteriors, random_gmm
from splice_lhotse import SpliceError
from splice_lhotse import numerics as n
from splice_lhotse.numerics.deltas import deltas_adjoint
from splice_lhotse.numerics.exponential import BINARY, NATURAL, compiled_kernel


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=[BINARY, NATURAL], ids=["exp2", "exp"])
def either_base(request, monkeypatch):
    """The processor decides which one is used, so both are tried."""
    monkeypatch.setattr("splice_lhotse.numerics.gmm.BASE", request.param)


@pytest.mark.usefixtures("either_base")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("dim", [3, 13, 40])
def test_an_em_step_and_its_likelihoods_agree_with_scikit_learn(rng, dim):
    gmm = random_gmm(rng, 6, dim, centre=100)
    frames = draw(gmm, 3000, rng)
    starts = {"weights_init": gmm.weights, "means_init": gmm.means, "precisions_init": 1 / gmm.variances}
    peer = GaussianMixture(6, covariance_type="diag", max_iter=1, reg_covar=0, **starts).fit(frames.astype(float))
    ours = n.update(gmm, n.accumulate(gmm, frames))
    np.testing.assert_allclose(ours.weights, peer.weights_, atol=1e-5)
    np.testing.assert_allclose(ours.means, peer.means_, atol=1e-3)
    np.testing.assert_allclose(ours.variances, peer.covariances_, rtol=1e-3)
    np.testing.assert_allclose(ours.log_likelihood(frames), peer.score_samples(frames), rtol=1e-4)


@pytest.mark.usefixtures("either_base")
@pytest.mark.parametrize("dim", [13, 39])
def test_frames_far_from_every_component_keep_their_posteriors(rng, dim):
    gmm = random_gmm(rng, 20, dim)
    frames = draw(gmm, 400, rng) * np.linspace(1, 10, 400, dtype=np.float32)[:, None]
    posteriors, likelihoods = plain_posteriors(gmm, frames)
    for columns in (3, 20):  # few columns take a path of their own
        np.testing.assert_allclose(gmm.expect(frames, np.eye(20, columns)), posteriors[:, :columns], atol=1e-3)
    np.testing.assert_allclose(gmm.log_likelihood(frames), likelihoods, rtol=1e-5)


def test_a_mixture_keeps_its_likelihoods_on_a_worker_with_another_processor(rng, monkeypatch):
    gmm = random_gmm(rng, 20, 13)
    frames = draw(gmm, 100, rng)
    monkeypatch.setattr("splice_lhotse.numerics.gmm.BASE", BINARY)
    gmm.log_likelihood(frames)  # this fills its caches
    sent = pickle.dumps(gmm)
    monkeypatch.setattr("splice_lhotse.numerics.gmm.BASE", NATURAL)
    np.testing.assert_allclose(pickle.loads(sent).log_likelihood(frames), plain_posteriors(gmm, frames)[1], rtol=1e-5)


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize("form", ["bias", "diagonal", "full"])
@pytest.mark.parametrize(("dim", "components"), [(13, 256), (39, 64), (80, 160)])
def test_fast_paths_match_a_float64_reference(rng, dim, components, form, hard):
    gmm = random_gmm(rng, components, dim, centre=50)
    gmm = n.DiagGMM(gmm.weights, gmm.means, gmm.variances * dim / 3)  # so that the regions overlap
    frames, offsets = draw(gmm, 500, rng), rng.normal(size=(components, dim))
    full = np.eye(dim) + 0.02 * rng.normal(size=(components, dim, dim))
    matrices = {"bias": full * 0 + np.eye(dim), "diagonal": full * np.eye(dim), "full": full}[form]
    slopes = {"bias": None, "diagonal": full.diagonal(axis1=1, axis2=2), "full": full}[form]
    posteriors = plain_posteriors(gmm, frames)[0]
    weights = np.eye(components)[posteriors.argmax(axis=1)] if hard else posteriors
    expected = np.einsum("tk,kit->ti", weights, matrices @ frames.T + offsets[..., None])
    error = n.PiecewiseLinear(gmm, offsets, slopes)(frames, hard=hard) - expected
    assert (np.abs(error) / frames.std(axis=0)).max() < 1e-3


@pytest.mark.usefixtures("either_base")
@pytest.mark.parametrize("length", [0, 1, 64, 65, 400])
def test_the_compiled_kernel_matches_float64_posteriors_near_and_far(rng, monkeypatch, length):
    monkeypatch.setenv("SPLICE_LHOTSE_NUMBA", "1")
    monkeypatch.delattr(n.DiagGMM, "_expect_small")
    gmm = random_gmm(rng, 20, 13)
    gmm = n.DiagGMM(gmm.weights, gmm.means, gmm.variances * 4)  # so that the regions overlap
    frames = draw(gmm, 400, rng) * np.linspace(1, 10, 400, dtype=np.float32)[:, None]
    expected = plain_posteriors(gmm, frames)[0][:length, :16]
    np.testing.assert_allclose(gmm.expect(frames[:length], np.eye(20, 16)), expected, atol=2e-4)


def test_asking_for_the_compiled_kernel_without_numba_says_what_to_do(rng, monkeypatch):
    monkeypatch.setenv("SPLICE_LHOTSE_NUMBA", "1")
    monkeypatch.setitem(sys.modules, "splice_lhotse.numerics.compiled", None)
    compiled_kernel.cache_clear()
    with pytest.raises(SpliceError, match=r"\[numba\] extra, or unset"):
        random_gmm(rng, 2, 2).expect(np.zeros((1, 2)), np.eye(2))


def test_moments_match_weighted_sums(rng):
    gmm = random_gmm(rng, 5, 3, centre=40)
    frames, values = draw(gmm, 2000, rng), rng.normal(70, 3, (2000, 4)).astype(np.float32)
    moments = n.Moments.of(gmm, frames[:700], values[:700], values[0]) + n.Moments.of(
        gmm, frames[700:], values[700:], values[1]
    )
    for k, weights in enumerate(plain_posteriors(gmm, frames)[0].T):
        np.testing.assert_allclose(moments.means()[k], np.average(values, axis=0, weights=weights), atol=1e-3)
        np.testing.assert_allclose(
            moments.scatters()[k] / moments.counts[k], np.cov(values.T, aweights=weights, bias=True), atol=1e-3
        )


def test_a_starved_component_keeps_its_place_and_its_parameters(rng):
    gmm = n.DiagGMM(np.array([0.5, 0.5]), np.array([[1e3, 1e3], [0, 0]]), np.ones((2, 2)))
    updated = n.update(gmm, n.accumulate(gmm, rng.normal(size=(500, 2))))
    np.testing.assert_array_equal(updated.means[0], gmm.means[0])
    assert 0 < updated.weights[0] < 1e-4


def test_deltas_match_kaldi(kaldi):
    expected = dict(kaldiio.load_ark(str(kaldi / "deltas.ark")))
    for id, features in kaldiio.load_ark(str(kaldi / "mfcc.ark")):
        np.testing.assert_allclose(n.add_deltas(features), expected[id], atol=1e-4)


@pytest.mark.parametrize("length", [1, 2, 5, 9, 40])
def test_parameter_generation_matches_a_dense_solve(rng, length):
    means, variances = rng.normal(size=(length, 6)), rng.uniform(0.1, 2, (length, 6))
    matrix = n.add_deltas(np.eye(length)).reshape(3 * length, length)  # rows run (t, window)
    for d, column in enumerate(n.generate_trajectory(means, variances).T):
        root = variances[:, d::2].ravel() ** -0.5
        np.testing.assert_allclose(
            column, np.linalg.lstsq(matrix * root[:, None], means[:, d::2].ravel() * root, rcond=None)[0]
        )
        np.testing.assert_allclose(deltas_adjoint(means)[:, d], matrix.T @ means[:, d::2].ravel())


@pytest.mark.parametrize("form", ["full", "diagonal", "bias"])
def test_mllr_recovers_a_planted_transform(rng, form):
    gmm = random_gmm(rng, 24, 4)
    gmm = n.DiagGMM(gmm.weights, 3 * gmm.means, gmm.variances)
    change = 0.05 * rng.normal(size=(4, 4)) * {"full": 1, "diagonal": np.eye(4), "bias": 0}[form]
    planted = gmm.means @ (np.eye(4) + change).T + rng.normal(size=4)
    frames, moved = draw(n.DiagGMM(gmm.weights, planted, gmm.variances), 30_000, rng), gmm
    for _ in range(4):
        moved = n.DiagGMM(gmm.weights, n.adapt_means(gmm, n.accumulate(moved, frames), form), gmm.variances)
    np.testing.assert_allclose(moved.means, planted, atol=0.08)


def test_the_dct_is_scipys(rng):
    np.testing.assert_allclose(n.dct_matrix(13, 23), fft.dct(np.eye(23), axis=0, norm="ortho")[:13], atol=1e-12)
