import numpy as np
import pytest
import torch

from helpers import hiss
from splice_lhotse.audio.resynthesis import GainFilter
from splice_lhotse.audio.torch_resynthesis import Resynthesis
from splice_lhotse.plugin import Filterbank

FILTERBANKS = [Filterbank(), Filterbank(23, start=0.0125), Filterbank.whisper(80)]


def filtered(filterbank, rate, samples, log_gains):
    gain_filter = GainFilter(filterbank, rate)
    gain_filter.add(samples, log_gains)
    blocks = []
    while (block := gain_filter.take(ended=True)) is not None:
        blocks.append(block)
    return np.concatenate(blocks)


def gains_for(filterbank, frames):
    return np.random.default_rng(1).uniform(-6, 1, (frames, filterbank.count)).astype(np.float32)


@pytest.mark.parametrize("filterbank", FILTERBANKS, ids=str)
@pytest.mark.parametrize("rate", [8000, 16000, 22050])
def test_the_torch_form_gives_the_same_samples_in_a_padded_batch(filterbank, rate):
    samples, log_gains, lengths = hiss(3, rate) + 0.05, gains_for(filterbank, 298), [3 * rate, rate + 77, 1]
    batch = [torch.tensor(np.stack([array] * 3)) for array in (samples, log_gains)]
    with torch.autocast("cpu", torch.bfloat16):
        outputs = Resynthesis(filterbank, rate)(*batch, torch.tensor(lengths)).numpy()
    for output, length in zip(outputs, lengths, strict=True):
        np.testing.assert_allclose(output[:length], filtered(filterbank, rate, samples[:length], log_gains), atol=1e-6)
        np.testing.assert_array_equal(output[length:], samples[length:])


def test_its_gradients_are_those_of_finite_differences():
    inputs = [torch.tensor(array[None]).double().requires_grad_() for array in (hiss(0.1), gains_for(Filterbank(), 10))]
    assert torch.autograd.gradcheck(Resynthesis(Filterbank(), 8000).double(), inputs, fast_mode=True)


@pytest.mark.parametrize("filterbank", FILTERBANKS, ids=str)
def test_a_dc_offset_passes_through(filterbank):
    samples, log_gains = hiss(3.003, 16000), gains_for(filterbank, 300)
    plain, shifted = (filtered(filterbank, 16000, samples + np.float32(offset), log_gains) for offset in (0, 0.3))
    assert np.std(shifted - plain - 0.3) < 0.02 * plain.std()


@pytest.mark.parametrize("gain", [0.1, 1, 30])
def test_a_gain_that_all_bands_share_scales_the_samples(gain):
    samples, log_gains = hiss(1, 16000), np.full((100, 80), 2 * np.log(gain), np.float32)
    np.testing.assert_allclose(filtered(Filterbank(), 16000, samples, log_gains), gain * samples, atol=gain * 1e-5)
