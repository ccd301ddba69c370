"""A denoiser that halves the samples lowers every log-mel energy by log 4."""

import lhotse
import numpy as np
import pytest
import soundfile

import splice_lhotse as sl
from helpers import hiss, put, read
from splice_lhotse.plugin import Denoiser, Stage

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")]

DENOISE = "denoise(denoiser=half)"
SAMPLES = np.rint(hiss(1, 16000) * 32768) / np.float32(32768)
FEATURES = lhotse.Fbank().extract(SAMPLES, 16000)


class Half(Denoiser):
    """Halves the samples."""

    name = "half"

    def denoise(self, samples, rate):
        return samples / 2


class Triple(Stage):
    """Triples every band's amplitude."""

    name, kind = "triple", "mapping"

    def apply(self, utterance):
        return utterance.features + 2 * np.log(3)


@pytest.fixture
def fitted(register, here):
    register(Half)
    register(Triple)
    soundfile.write("u.wav", SAMPLES, 16000)
    return lambda pipeline: sl.fit(pipeline, noisy="u.wav", frontend=lhotse.Fbank(), output="model")


@pytest.mark.parametrize(
    ("pipeline", "factor"),
    [
        (DENOISE, 0.5),
        (f"{DENOISE} | triple", 1.5),
        (f"blend({DENOISE}, strength=0.5)", 0.75),
        (f"{DENOISE} | mvn", 0.5),
    ],
)
def test_every_route_to_audio_gives_the_denoisers_samples_with_the_later_gains(fitted, pipeline, factor):
    model = fitted(pipeline)
    np.testing.assert_allclose(
        model.apply_audio(SAMPLES, 16000), factor * SAMPLES, atol=0 if pipeline == DENOISE else 1e-4
    )
    for destination, path in (("out.wav", "out.wav"), ("wav:out", "out/u.wav")):
        sl.apply(model, "u.wav", destination)
        np.testing.assert_allclose(soundfile.read(path)[0], factor * SAMPLES, atol=1e-4)
    np.testing.assert_array_equal(model.apply_audio(SAMPLES[:9], 16000), SAMPLES[:9])


def test_a_recogniser_of_audio_hears_the_same(fitted):
    heard = []
    model = fitted(f"{DENOISE} | triple")

    def recogniser(samples, rate):
        heard.append(np.dot(samples, SAMPLES) / np.dot(SAMPLES, SAMPLES))
        return "a"

    sl.evaluate(model, test="u.wav", text={"u": "a"}, recogniser=recogniser, recogniser_takes="audio")
    assert set(np.round(np.array(heard, float), 3)) == {1, 1.5}


def test_features_are_those_of_the_denoised_audio_even_beside_stored_ones(fitted):
    model = fitted(DENOISE)
    sl.apply(None, "u.wav", "both", frontend=lhotse.Fbank())
    put({"both/wav.scp": "u u.wav"})
    sl.apply(model, "both", "out.ark")
    np.testing.assert_allclose(read("out.ark")["u"], FEATURES - np.log(4), atol=1e-4)
    sl.apply(model, "u.wav", "gentle.ark", strength=0.5)
    np.testing.assert_allclose(read("gentle.ark")["u"], FEATURES + 2 * np.log(0.75), atol=1e-3)
    extractor = sl.CompensatedExtractor.from_model("model")
    np.testing.assert_allclose(extractor.extract(SAMPLES, 16000), FEATURES - np.log(4), atol=1e-4)


def test_stored_features_streams_and_graphs_are_refused_in_words(fitted):
    model = fitted(DENOISE)
    for attempt, message in [
        (lambda: model.apply(FEATURES), "cannot take stored features"),
        (lambda: sl.apply(model, {"u": FEATURES}, "out.ark"), "stored features"),
        (model.stream, "'denoise' cannot stream"),
        (lambda: model.stream_audio(16000), "'denoise' cannot stream"),
        (lambda: model.export("m.onnx", audio=True), "'denoise' has no torch form"),
    ]:
        with pytest.raises(sl.SpliceError, match=message):
            attempt()


@pytest.mark.parametrize(("threshold", "factor"), [(np.inf, 1), (-np.inf, 1.5)], ids=["passed", "treated"])
def test_a_gate_that_passes_the_features_passes_the_audio_too(fitted, threshold, factor):
    model = fitted(f"gate({DENOISE} | triple, cues=contrast)")
    model.pipeline.stages[0].threshold = threshold
    np.testing.assert_allclose(model.apply_audio(SAMPLES, 16000), factor * SAMPLES, atol=1e-4)
