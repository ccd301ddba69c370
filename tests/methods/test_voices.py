"""New voices for known utterances."""

import numpy as np
import pytest
import torch

from splice_lhotse.plugin import Layout
from splice_lhotse_methods.networks.training import voices
from splice_lhotse_methods.networks.training.batch import Part


@pytest.mark.parametrize("reach", [1, 2])
def test_a_new_voice_stretches_the_bands_around_the_sites_mean(monkeypatch, reach):
    monkeypatch.setattr(voices, "COLOUR", 0)
    mean, frame = np.random.default_rng(1).normal(size=(2, 80))
    factor = np.exp(np.random.default_rng(0).uniform(-reach * voices.WARP, reach * voices.WARP))
    expected = mean + (frame - mean).take(np.rint(factor * np.arange(80)).astype(int), mode="clip")
    side_by_side = torch.tensor(np.concatenate([frame, mean]))[None, None]
    new_voices = voices.NewVoices(Layout(80), mean, keeps_frames=True, reach=reach)
    varied = new_voices(Part(side_by_side), np.random.default_rng(0))
    assert not np.allclose(expected, frame)
    np.testing.assert_allclose(varied.noisy[0, 0], np.concatenate([expected, mean]), atol=1e-6)


def test_a_new_tempo_keeps_the_padding_out_of_each_length():
    lengths = torch.tensor([200, 131, 1])
    features = 100.0 * (torch.arange(200) < lengths[:, None])[..., None].expand(-1, -1, 13)
    new_voices, rng = voices.NewVoices(Layout(13), np.zeros(13), keeps_frames=False), np.random.default_rng(0)
    parts = [new_voices(Part(features, lengths=lengths), rng) for _ in range(10)]
    assert all(torch.equal((part.noisy[..., 0] > 50).sum(1), part.lengths) for part in parts)
    assert min(part.lengths[0] for part in parts) < 200 < max(part.lengths[0] for part in parts)
