"""New voices for known utterances."""

import numpy as np
import torch

from splice_lhotse.plugin import Layout
from splice_lhotse_methods.networks.training import voices
from splice_lhotse_methods.networks.training.batch import Part


def test_a_new_voice_stretches_the_bands_around_the_sites_mean(monkeypatch):
    monkeypatch.setattr(voices, "COLOUR", 0)
    rng = np.random.default_rng(1)
    mean, frame = rng.normal(size=(2, 40))
    factor = np.exp(np.random.default_rng(0).uniform(-voices.WARP, voices.WARP))
    expected = mean + np.interp(factor * np.arange(40), np.arange(40), frame - mean)
    side_by_side = torch.tensor(np.concatenate([frame, mean]))[None, None]
    varied = voices.NewVoices(Layout(40), mean)(Part(side_by_side), np.random.default_rng(0))
    np.testing.assert_allclose(varied.noisy[0, 0], np.concatenate([expected, mean]), atol=1e-6)
