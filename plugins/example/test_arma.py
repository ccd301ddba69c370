import numpy as np

import splice_lhotse as sl
from splice_lhotse.testing import check_stage


def test_conformance():
    check_stage("arma")


def test_it_follows_its_equation():
    y = np.random.default_rng(0).normal(size=(30, 2))
    x = np.pad(y, ((2, 2), (0, 0)), "edge")
    for t in range(2, 32):
        x[t] = x[t - 2 : t + 3].mean(axis=0)
    model = sl.fit("arma(order=2)", noisy={"a": y})
    np.testing.assert_allclose(model.apply(y), x[2:-2], atol=1e-5)
