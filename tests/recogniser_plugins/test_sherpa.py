"""The `sherpa:` denoiser, through the real library, with a network that only halves the spectrum."""

import pickle

import numpy as np
import onnx
import pytest
from onnx import parser

import splice_lhotse as sl
from splice_lhotse_recognisers.sherpa import Sherpa

HALVER = """<ir_version: 8, opset_import: ["" : 13]>
    graph (float[1, 257, 1, 2] mix, float[1] a, float[1] b, float[1] c)
    => (float[1, 257, 1, 2] enh, float[1] x, float[1] y, float[1] z) <float half = {0.5}>
    { enh = Mul(mix, half) x = Identity(a) y = Identity(b) z = Identity(c) }"""
METADATA = {
    **{f"{cache}_cache_shape": "1" for cache in ("conv", "tra", "inter")},
    **{"model_type": "gtcrn", "version": "1", "sample_rate": "16000", "window_type": "hann_sqrt"},
    **{"n_fft": "512", "window_length": "512", "hop_length": "256"},
}


def write(path, metadata):
    model = parser.parse_model(HALVER)
    onnx.helper.set_model_props(model, metadata)
    onnx.save(model, path)
    return str(path)


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_the_output_is_in_step_to_the_last_sample(tmp_path, rate):
    denoiser = pickle.loads(pickle.dumps(Sherpa(write(tmp_path / "m.onnx", METADATA))))
    tone = (np.hanning(3001) * np.sin(2 * np.pi * 700 * np.arange(3001) / rate)).astype(np.float32)
    np.testing.assert_allclose(denoiser.denoise(tone, rate), tone / 2, atol=3e-3)
    assert denoiser.denoise(tone[:1], rate).shape == (1,)


def test_a_file_that_would_end_the_process_is_refused(tmp_path):
    (tmp_path / "pointer.onnx").write_text("version https://git-lfs")
    for path, message in (
        (write(tmp_path / "bare.onnx", {}), "lacks sherpa-onnx's metadata"),
        (write(tmp_path / "other.onnx", {"model_type": "zipformer2"}), "is a 'zipformer2'"),
        (tmp_path / "pointer.onnx", "cannot load"),
        (tmp_path / "absent.onnx", "no denoiser at"),
    ):
        with pytest.raises(sl.ModelError, match=message):
            Sherpa(str(path))
