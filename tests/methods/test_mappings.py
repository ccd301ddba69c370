import numpy as np
import pytest
from scipy.linalg import sqrtm

import splice_lhotse as sl
from helpers import chunks, distance, joined
from splice_lhotse.testing import toy_corpus


@pytest.fixture(scope="module")
def linear():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(1500, 4)) @ rng.normal(size=(4, 4)) + 60
    return y, y @ rng.normal(size=(4, 4)) + rng.normal(size=y.shape) - 20


def closed_form(name, y, x):
    dy, dx = y - y.mean(axis=0), x - x.mean(axis=0)
    return (
        x.mean(axis=0)
        + {
            "bias": lambda: dy,
            "diagonal": lambda: dy * (dx * dy).sum(axis=0) / (dy * dy).sum(axis=0),
            "full": lambda: dy @ np.linalg.lstsq(dy, dx, rcond=None)[0],
            "whitening": lambda: dy @ (sqrtm(np.cov(x.T)) @ np.linalg.inv(sqrtm(np.cov(y.T)))).T,
        }[name]()
    )


@pytest.mark.parametrize(
    ("pipeline", "form"),
    [
        *((f"splice(components=1, transform={form})", form) for form in ("bias", "diagonal", "full")),
        ("splice(components=1, estimate=map)", "full"),
        ("m-splice(components=1)", "whitening"),
        ("nonstereo-splice(components=1, transform=full)", "whitening"),
    ],
)
def test_one_component_equals_the_closed_form(linear, pipeline, form):
    y, x = linear
    model = sl.fit(pipeline, noisy=chunks(y), clean=chunks(x))
    np.testing.assert_allclose(model.apply(y), closed_form(form, y, x), atol=2e-3)


@pytest.mark.parametrize("estimate", ["mmse", "map"])
def test_a_piecewise_affine_distortion_is_recovered(estimate):
    rng = np.random.default_rng(0)
    region = rng.integers(3, size=12_000)
    y = 15 * np.eye(3)[region] + rng.normal(size=(12_000, 3))
    x = np.einsum("tij,tj->ti", rng.normal(size=(3, 3, 3))[region], y) + rng.normal(size=(3, 3))[region]
    model = sl.fit(f"splice(components=3, estimate={estimate})", noisy=chunks(y[:9000]), clean=chunks(x[:9000]))
    assert np.abs(model.apply(y[9000:]) - x[9000:]).max() < 0.05


@pytest.mark.parametrize("name", ["splice", "m-splice", "nonstereo-splice"])
@pytest.mark.parametrize("frames", [1, 3, 90])
def test_too_little_data_gives_a_smaller_model_and_a_warning(linear, name, frames):
    y, x = linear
    with pytest.warns(sl.SpliceWarning, match=r"support only \d of the 256"):
        model = sl.fit(name, noisy={"a": y[:frames]}, clean={"a": x[:frames]})
    assert np.isfinite(model.apply(y)).all()


def test_the_seed_decides_the_model(pairs):
    first, again, other = (sl.fit("splice(components=8)", **pairs, seed=seed).info()["checksum"] for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("shift", [5.0, 100.0])
def test_nonstereo_undoes_a_channel_between_unrelated_corpora(toy, shift):
    other = {f"other-{id}": matrix + shift for id, matrix in toy_corpus(60, seed=1)["clean"].items()}
    model = sl.fit("nonstereo-splice(components=4)", noisy=other, clean=toy["clean"])
    assert distance(model, {id: matrix + shift for id, matrix in toy["clean"].items()}, toy["clean"]) < 1.5


@pytest.mark.parametrize(
    ("pipeline", "dim"), [("context-splice", 13), ("context-splice", 40), ("neural(width=32, updates=150)", 13)]
)
def test_context_methods_return_the_clean_level_and_ignore_a_new_channel(pipeline, dim):
    train, test = toy_corpus(150, dim), toy_corpus(20, dim, seed=1)
    model = sl.fit(pipeline, noisy=train["noisy"], clean=train["clean"])
    before = distance(None, test["noisy"], test["clean"])
    assert distance(model, test["noisy"], test["clean"]) < 0.65 * before
    channel = np.random.default_rng(0).normal(0, 8, dim) * (np.arange(dim) > 0)
    assert distance(model, {id: matrix + channel for id, matrix in test["noisy"].items()}, test["clean"]) < 0.7 * before


def test_a_model_that_does_harm_is_reported():
    rng = np.random.default_rng(0)
    clean = rng.normal(size=(2000, 20))
    noisy = clean + 0.1 * rng.normal(size=clean.shape)
    with pytest.warns(sl.SpliceWarning, match="2 held-out pairs further from clean"):
        sl.fit("splice(components=64, prior=0)", noisy=chunks(noisy, 50), clean=chunks(clean, 50))


@pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")
@pytest.mark.parametrize(
    ("count", "given", "chosen"),
    [
        (10, "clean", "smooth(splice("),
        (60, "unpaired", "nonstereo-splice"),
        (20, "text", "p-splice"),
        (20, None, "auto(cmn("),
    ],
)
def test_the_default_suits_the_data_and_says_so(caplog, count, given, chosen):
    toy = toy_corpus(count)
    toy["unpaired"] = {f"other-{id}": matrix for id, matrix in toy["clean"].items()}
    with caplog.at_level("INFO", "splice_lhotse"):
        model = sl.fit(noisy=toy["noisy"], **({given.replace("unpaired", "clean"): toy[given]} if given else {}))
    assert chosen in model.info()["pipeline"] and "Chose '" in caplog.text
    level = joined(toy["clean" if given in ("clean", "unpaired") else "noisy"])[:, 0].mean()
    assert joined({id: model.apply(matrix) for id, matrix in toy["noisy"].items()})[:, 0].mean() == pytest.approx(
        level, abs=1.5
    )


@pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")
@pytest.mark.parametrize("paired", [True, False])
def test_with_enough_data_the_default_is_the_network(pairs, monkeypatch, paired):
    monkeypatch.setattr("splice_lhotse_methods.auto.situation.NETWORK_FRAMES", 1000)
    monkeypatch.setattr("splice_lhotse_methods.networks.neural.Neural._updates", lambda self, corpus: 2)
    clean = {("" if paired else "other-") + id: matrix for id, matrix in pairs["clean"].items()}
    pipeline = sl.fit(noisy=pairs["noisy"], clean=clean).info()["pipeline"]
    assert pipeline.startswith("auto(neural(") and f"pairs={str(paired).lower()}" in pipeline


def test_the_gain_limit_keeps_m_splice_from_amplifying_what_tells_nothing():
    """In one region the noisy side is quiet and unrelated to the clean one. In the other they are equal."""
    rng = np.random.default_rng(0)
    hidden, heard = rng.normal(0, 1, (2000, 2)), rng.normal(10, 1, (2000, 2))
    y, x = np.vstack([rng.normal(0, 0.2, hidden.shape), heard]), np.vstack([hidden, heard])

    def gains(limit):
        model = sl.fit(f"m-splice(components=2, prior=0, limit_gain={limit})", noisy=chunks(y), clean=chunks(x))
        return [model.apply(part).std(axis=0).mean() / part.std(axis=0).mean() for part in np.split(y, 2)]

    overall = np.linalg.eigvals(sqrtm(np.cov(x.T)) @ np.linalg.inv(sqrtm(np.cov(y.T)))).real.mean()
    np.testing.assert_allclose(gains("false"), [1 / 0.2, 1], rtol=0.05)
    np.testing.assert_allclose(gains("true"), [overall, 1], rtol=0.05)


@pytest.mark.parametrize("anchor", [0, 0.5, 1])
def test_the_anchor_is_the_share_of_the_noisy_variance_that_a_partner_keeps(anchor):
    rng = np.random.default_rng(0)
    y, x = rng.normal(0, 1, (3000, 2)), rng.normal(1, 3, (3000, 2))
    model = sl.fit(f"nonstereo-splice(components=1, anchor={anchor})", noisy=chunks(y), clean=chunks(x))
    expected = anchor * y.var(axis=0) + (1 - anchor) * x.var(axis=0)
    np.testing.assert_allclose(model.apply(y).var(axis=0), expected, rtol=0.02)
