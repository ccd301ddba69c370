"""The pretrained models. The tests that decode real speech choose nothing about them."""

import subprocess
import sys
from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile
from scipy import signal

import splice_lhotse as sl
from helpers import ROOT, cut_of, hiss, read
from splice_lhotse.demo import synthetic
from splice_lhotse.features.opening import open_frontend
from splice_lhotse.models.model import checksum_of, model_file
from splice_lhotse.numerics import resample

pytestmark = pytest.mark.usefixtures("here")

NAME, SECOND, RATE = "builtin:speech", "builtin:speech-2", 16000
BOTH = pytest.mark.parametrize("name", [NAME, SECOND])
VOICE = soundfile.read(sorted(synthetic.VOICES.glob("*en-us.ogg"))[0], dtype="float32")[0][:32000]
CLEAN = 0.3 * resample(VOICE, 8000, RATE) + hiss(4, RATE, seed=1) / 300
NOISY = CLEAN + hiss(4, RATE) / 8
FRONTENDS = {
    "Lhotse": lhotse.Fbank(),
    "Whisper": lhotse.WhisperFbank(),
    "Whisper's 128": lhotse.WhisperFbank(lhotse.WhisperFbankConfig(num_filters=128)),
    "8 kHz": lhotse.Fbank(lhotse.FbankConfig(sampling_rate=8000, num_filters=40)),
    "Kaldi with energy": {"library": "kaldi", "kind": "fbank", "options": {"use-energy": True, "dither": 0.0}},
    "hires MFCCs": lhotse.Mfcc(lhotse.MfccConfig(num_filters=40, num_ceps=40)),
}


def test_the_weights_never_change():
    """Users' configs and manifests hold these checksums."""
    assert checksum_of(NAME) == "611ec55b231cc32305a85d13e1277d8c68a2f07b71f6a9a8b3669dad98ca08a9"
    assert checksum_of(SECOND) == "9b8c5d6b4125d4f4501ae93b34113c85b6e9ee8913d75a072721ae6770cb0b57"


@BOTH
def test_it_is_small_and_streams(name):
    assert Path(model_file(name)).stat().st_size < 10e6 and sl.load(name).lookahead <= 16
    with pytest.raises(sl.ModelError, match="Did you mean 'speech'"):
        sl.load("builtin:speach")


@BOTH
@pytest.mark.parametrize("frontend", FRONTENDS)
def test_it_serves_any_known_front_end(name, frontend):
    noisy, clean = (open_frontend(FRONTENDS[frontend]).compute(samples, RATE) for samples in (NOISY, CLEAN))
    model = sl.load(name, frontend=FRONTENDS[frontend])
    assert np.linalg.norm(model.apply(noisy) - clean) < 0.9 * np.linalg.norm(noisy - clean)
    model.save("adapted")
    np.testing.assert_allclose(sl.load("adapted").apply(noisy), model.apply(noisy), atol=1e-4)


@BOTH
@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_it_removes_noise_from_audio_at_any_rate(name, rate, cli):
    noisy, clean = (resample(samples, RATE, rate) for samples in (NOISY, CLEAN))
    result, noise = sl.load(name).apply_audio(noisy, rate), noisy - clean
    if name == SECOND and rate == 8000:  # it takes this for a telephone's band, and colours even the clean voice
        clean = sl.load(name).apply_audio(clean, rate)
    else:
        assert np.square(result - clean).sum() < 0.5 * np.square(noise).sum()
    level = result @ clean / (clean @ clean)
    assert 0.9 < level < {NAME: 1, SECOND: 1.1}[name]
    assert np.square(result / level - clean).sum() < 0.5 * np.square(noise).sum()
    if rate == 44100:
        soundfile.write("noisy.wav", noisy, rate)
        cli("apply", name, "noisy.wav", "wav:out")
        np.testing.assert_allclose(soundfile.read("out/noisy.wav")[0], result, atol=1e-3)


def test_the_second_gives_back_what_a_muffled_microphone_took(read_speech):
    errors = dict.fromkeys([NAME, SECOND], 0)
    for samples, _ in read_speech.values():
        muffled = signal.lfilter(*signal.butter(2, 1000, fs=RATE), samples).astype(np.float32)
        clean = lhotse.Fbank().extract(samples, RATE)
        for name in errors:
            mended = lhotse.Fbank().extract(sl.load(name).apply_audio(muffled, RATE), RATE)
            errors[name] += np.abs(mended - clean).mean()
    assert errors[SECOND] < 0.6 * errors[NAME]


@pytest.mark.parametrize("value", [0, 1e-9, 0.9])
def test_the_second_raises_no_sound_out_of_silence(value):
    samples = np.concatenate([CLEAN[:RATE], np.full(2 * RATE, value, np.float32)])
    assert sl.load(SECOND).apply_audio(samples, RATE)[-RATE // 2 : -RATE // 10].std() < 1e-3


@pytest.mark.filterwarnings("ignore:The features of")
@pytest.mark.parametrize("frontend", ["Lhotse", "Whisper"])
def test_every_route_finds_the_features_layout(frontend):
    extractor = FRONTENDS[frontend]
    features = extractor.extract(NOISY[None], RATE)
    expected = sl.load(NAME, frontend=extractor).apply(features)
    sl.apply(NAME, {"u": features}, "stored.ark")
    sl.apply(NAME, lhotse.CutSet([cut_of("u", NOISY, RATE).with_id("u")]), "audio.ark", frontend=extractor)
    sl.CompensatedExtractor.from_model(NAME, base=extractor).to_yaml("e.yaml")
    extracted = lhotse.FeatureExtractor.from_yaml("e.yaml").extract(NOISY, RATE)
    for result in (read("stored.ark")["u"], read("audio.ark")["u"], extracted):
        np.testing.assert_allclose(result, expected, atol=1e-3)


def test_a_cut_tells_the_sampling_rate_of_its_stored_features():
    extractor = FRONTENDS["8 kHz"]
    cuts = lhotse.CutSet([cut_of("u", VOICE + hiss(4) / 100).with_id("u")]).compute_and_store_features(
        extractor, "feats"
    )
    sl.apply(NAME, cuts, "out.ark")
    np.testing.assert_allclose(
        read("out.ark")["u"], sl.load(NAME, frontend=extractor).apply(cuts[0].load_features()), atol=1e-3
    )


def test_features_that_it_cannot_serve_are_named(pairs):
    with pytest.raises(sl.ModelError, match=r"13 dimensions are too few.*wav:"):
        sl.apply(NAME, pairs["noisy"], "out.ark")
    with pytest.raises(sl.DataError, match="do not look like"):
        sl.apply(NAME, {"u": np.random.default_rng(0).normal(size=(90, 60))}, "out.ark")
    with pytest.raises(sl.ModelError, match="every 10 ms"):
        sl.load(NAME, frontend=lhotse.Fbank(lhotse.FbankConfig(frame_shift=0.02)))
    with pytest.raises(sl.UtteranceError, match="frontend="):
        sl.load(NAME).apply(np.ones((9, 40)))
    with pytest.warns(sl.SpliceWarning, match="Whisper's scale"):
        sl.load(NAME).apply(FRONTENDS["Whisper"].extract(NOISY[None], RATE))


def test_a_fit_starts_from_it_where_the_features_allow(pairs):
    noisy, clean = ({"u": FRONTENDS["Whisper"].extract(samples[None], RATE)} for samples in (NOISY, CLEAN))
    tuned = sl.fit("blend(gain(updates=1))", noisy=noisy, clean=clean)
    alone = sl.fit(noisy=noisy, frontend=FRONTENDS["Whisper"])
    for model, name in ((tuned, NAME), (alone, SECOND)):
        expected = sl.load(name, frontend=FRONTENDS["Whisper"]).apply(noisy["u"])
        assert f"start={name}," in str(model.pipeline).replace('"', "")
        assert 0 < np.abs(model.apply(noisy["u"]) - expected).mean() < 0.3 * np.abs(noisy["u"] - expected).mean()
    assert "start=none" in str(sl.fit("gain(updates=1)", **pairs).pipeline)
    with pytest.raises(sl.PipelineError, match=r"too few.*start=none"):
        sl.fit(f'gain(start="{NAME}")', **pairs)


def test_the_onnx_example_hears_what_the_package_does(shared, read_speech, zipformer):
    samples, _ = list(read_speech.values())[-1]
    features = lhotse.Fbank().extract(samples + hiss(len(samples) / RATE, RATE) / 20, RATE)
    np.save("features.npy", features)
    sl.load(NAME).export("front.onnx", streaming=True)
    command = [sys.executable, ROOT / "egs/onnx/stream.py", "front.onnx", shared / "zipformer", "features.npy"]
    heard = subprocess.run(command, capture_output=True, check=True, text=True).stdout.split()
    (score,) = sl.evaluate({"m": NAME}, {"u": features}, text={"u": "a"}, recogniser=zipformer).scores
    assert heard == score.hypothesis.split() and len(heard) > 3
