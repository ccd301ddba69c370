import numpy as np
import pytest
import torch

from splice_lhotse.plugin import Filterbank, Layout
from splice_lhotse_methods.networks.gain.estimator import Estimator
from splice_lhotse_methods.networks.gain.inference import GainStream, Weights
from splice_lhotse_methods.networks.gain.network import GainNetwork

LAYOUTS = [
    (Layout(23), None),
    (Layout(80, floor=-1.0), None),
    (Layout.whisper(80), Filterbank(40)),
    (Layout(24, energy=True, htk=True, logarithmic=False), Filterbank(30)),
    (Layout(40, 40, 22, htk=True), None),
]


@pytest.mark.parametrize("raises", [False, True])
@pytest.mark.parametrize(("layout", "own"), LAYOUTS, ids=str)
def test_numpy_gives_the_numbers_of_torch_in_any_chunks(layout, own, raises):
    torch.manual_seed(0)
    bands = own.count if own else len(layout.inverse)
    estimator = Estimator(bands, 3, 8, 7, 16, raises).requires_grad_(False)
    estimator.last.layer.weight[8:].normal_(std=0.1)
    weights = Weights({name: tensor.numpy() for name, tensor in estimator.state_dict().items()}, 7, 16)
    assert weights.suit(bands, 3, 8, raises) and not weights.suit(bands, 3, 8, not raises)
    assert not weights.suit(bands + 4, 3, 8, raises) and not weights.suit(bands, 3, 9, raises)
    features = layout.from_bands(np.random.default_rng(0).normal(0, 4, (701, len(layout.inverse))).astype(np.float32))
    stream = GainStream(weights, layout, own)
    outputs = [*map(stream.push, np.split(features, [1, 2, 7, 40, 640])), stream.finish()]
    expected = GainNetwork(layout, estimator, own)(torch.tensor(features[None]))[0].numpy()
    np.testing.assert_allclose(np.concatenate([part for part in outputs if len(part)]), expected, 1e-3, 1e-3)
