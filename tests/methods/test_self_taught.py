"""Learning from recordings alone. The data is synthetic."""

import lhotse
import numpy as np
import pytest
import soundfile

import splice_lhotse as sl
from splice_lhotse.demo import synthetic
from splice_lhotse.numerics import resample
from splice_lhotse.plugin import Layout
from splice_lhotse.testing import toy_corpus
from splice_lhotse_methods.auto.short_list import short_list
from splice_lhotse_methods.auto.situation import Situation

RATE, FBANK = 16000, lhotse.Fbank()


def beeping(path, rng):
    """Clean and noisy features of a voice, with long pauses, under a siren."""
    voice = 0.3 * resample(soundfile.read(path, dtype="float32")[0][:24000], 8000, RATE)
    clean = np.pad(voice, RATE) + 1e-3 * rng.standard_normal(len(voice) + 2 * RATE)
    times = np.arange(len(clean)) / RATE + rng.random()
    phase = 2 * np.pi * np.cumsum(500 + 150 * np.sin(2 * np.pi * 3 * times)) / RATE
    siren = 0.03 * sum(np.sin(number * phase) for number in (1, 2, 3, 4))
    return [FBANK.extract(samples.astype(np.float32), RATE) for samples in (clean, clean + siren)]


def test_it_removes_more_of_a_sites_noise_than_the_network_that_it_learns_from():
    rng = np.random.default_rng(0)
    (clean, noisy), *others = (beeping(path, rng) for path in sorted(synthetic.VOICES.glob("*.ogg"))[:7])
    site = {str(number): sides[1] for number, sides in enumerate(others)}
    model = sl.fit("self-taught(gain(pairs=false, dry=0.1, updates=12))", noisy=site, frontend=FBANK)
    before, after = (np.abs(one.apply(noisy) - clean).mean() for one in (sl.load("builtin:speech", strength=1), model))
    assert after < 0.98 * before


def test_it_refuses_features_that_the_pretrained_network_cannot_serve():
    with pytest.raises(sl.PipelineError, match=r"13 dimensions are too few.*--clean"):
        sl.fit("self-taught", noisy=toy_corpus()["noisy"])


@pytest.mark.parametrize(
    ("transcribed", "clean", "is_tried"), [(0, 0, True), (10_000, 0, True), (90_000, 0, False), (0, 50_000, False)]
)
def test_auto_tries_it_where_most_of_the_speech_could_teach_nothing_else(transcribed, clean, is_tried):
    situation = Situation(80, Layout(80), 100_000, False, clean, False, False, transcribed_frames=transcribed)
    assert ("self-taught" in [method.name for method in short_list(situation)]) == is_tried
