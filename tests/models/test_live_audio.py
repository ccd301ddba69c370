import pickle

import lhotse
import numpy as np
import pytest

import splice_lhotse as sl
from helpers import hiss
from splice_lhotse.features.lhotse_fbank import LhotseFbank, kaldi_twin

PCM = (hiss(0.6, 16000) * 32768).astype(np.int16)
FLOATS = PCM / np.float32(32768)


@pytest.fixture(scope="module")
def model():
    return sl.load("builtin:speech")


@pytest.mark.parametrize("samples", [FLOATS[:, None], PCM, PCM[:, None]], ids=["column", "int16", "int16 column"])
def test_a_stream_gives_back_the_form_that_a_microphone_gave_it(model, samples):
    stream = model.stream_audio(16000)
    output = np.concatenate([*map(stream.push, np.array_split(samples, 30)), stream.finish()])
    assert (output.shape, output.dtype) == (samples.shape, samples.dtype)
    scale = 32768 if samples.dtype == np.int16 else 1
    np.testing.assert_allclose(output.ravel() / scale, model.apply_audio(FLOATS[:, None], 16000)[:, 0], atol=2e-5)


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview])
def test_bytes_may_be_cut_in_the_middle_of_a_sample(model, kind):
    stream, data = model.stream_audio(16000), PCM.tobytes()
    output = b"".join(stream.push(kind(data[start : start + 777])) for start in range(0, len(data), 777))
    output = np.frombuffer(output + stream.finish(), np.int16)
    np.testing.assert_allclose(output / 32768, model.apply_audio(FLOATS, 16000), atol=2e-5)


@pytest.mark.parametrize("pipeline", [None, "smooth(nmn(splice(components=2)), causal=true)"])
def test_a_pickled_stream_carries_on_where_it_was(model, mixed, pipeline):
    model = sl.fit(pipeline, noisy=mixed.noisy, clean=mixed.clean) if pipeline else model
    stream = model.stream_audio(16000)
    first = stream.push(FLOATS[:5000])
    moved = pickle.loads(pickle.dumps(stream))
    output = np.concatenate([first, moved.push(FLOATS[5000:]), moved.finish()])
    np.testing.assert_allclose(output, model.apply_audio(FLOATS, 16000), atol=1e-4)


@pytest.mark.filterwarnings("error::splice_lhotse.SpliceWarning")
def test_very_quiet_audio_gets_a_warning_and_silence_none(model):
    with pytest.warns(sl.SpliceWarning, match="so quiet.*Amplify"):
        model.apply_audio(FLOATS / 2000, 16000)
    with pytest.warns(sl.SpliceWarning, match="so quiet.*Amplify"):
        sl.load("builtin:speech").apply(lhotse.Fbank().extract(FLOATS / 2000, 16000))
    model.apply_audio(0 * FLOATS, 16000)
    model.apply_audio(np.append(0 * FLOATS, FLOATS / 10), 16000)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sampling_rate": 8000, "num_filters": 23, "window_type": "hamming", "remove_dc_offset": False},
        {"snip_edges": True, "window_type": "hanning", "preemph_coeff": 0.5, "low_freq": 100, "high_freq": 7000},
        {"sampling_rate": 48000, "frame_length": 0.024, "window_type": "rectangular", "round_to_power_of_two": False},
    ],
)
def test_lhotses_features_can_be_had_without_it(options):
    fbank, mfcc = lhotse.Fbank(lhotse.FbankConfig(**options)), lhotse.Mfcc(lhotse.MfccConfig(**options))
    rate = fbank.config.sampling_rate
    np.testing.assert_allclose(
        LhotseFbank.of(fbank.to_dict()).compute(FLOATS, rate), fbank.extract(FLOATS, rate), 0, 2e-3
    )
    np.testing.assert_allclose(kaldi_twin(mfcc.to_dict())(FLOATS), mfcc.extract(FLOATS, rate), 0, 5e-3)


@pytest.mark.parametrize("options", [{"use_energy": True}, {"dither": 0.1}, {"window_type": "blackman"}])
def test_other_options_are_left_to_lhotse(options):
    assert LhotseFbank.of(lhotse.Fbank(lhotse.FbankConfig(**options)).to_dict()) is None
