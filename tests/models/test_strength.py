import numpy as np
import pytest

import splice_lhotse as sl
from helpers import hiss
from splice_lhotse.models.strength import with_strength

pytestmark = pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")

FEATURES = np.random.default_rng(0).normal(-8, 2, (60, 80)).astype(np.float32)


def test_the_pretrained_models_strength_is_that_of_its_blend():
    outputs = {
        strength: sl.load("builtin:speech", strength=strength).apply(FEATURES) for strength in (None, 0, 0.4, 0.7, 1)
    }
    np.testing.assert_array_equal(outputs[0], FEATURES)
    np.testing.assert_array_equal(outputs[0.7], outputs[None])
    amplitudes = {strength: np.exp(output / 2) for strength, output in outputs.items()}
    np.testing.assert_allclose(amplitudes[0.4], 0.6 * amplitudes[0] + 0.4 * amplitudes[1], rtol=1e-4)
    samples = hiss(0.5, 16000)
    np.testing.assert_array_equal(sl.load("builtin:speech", strength=0).apply_audio(samples, 16000), samples)


def test_a_model_without_a_strength_is_mixed_with_its_input_and_can_be_saved(model_file, pairs, tmp_path):
    features = next(iter(pairs["noisy"].values()))
    whole = sl.load(model_file).apply(features)
    np.testing.assert_array_equal(sl.load(model_file, strength=1).apply(features), whole)
    sl.load(model_file, strength=0.25).save(tmp_path / "gentle")
    np.testing.assert_allclose(sl.load(tmp_path / "gentle").apply(features), 0.75 * features + 0.25 * whole, atol=1e-4)


def test_what_takes_no_such_strength_says_why(pairs):
    with pytest.raises(sl.ModelError, match=r"cmn\(level=clean\)"):
        with_strength(sl.fit("mvn", **pairs), 0.5)
    for strength in (-0.1, 50, float("nan")):
        with pytest.raises(sl.ModelError, match="from 0"):
            sl.load("builtin:speech", strength=strength)
