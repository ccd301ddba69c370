"""Layouts against the extractors themselves: making audio louder must change the features as a gain would."""

import numpy as np
import pytest
import soundfile
from lhotse import Fbank, FbankConfig, Mfcc
from lhotse.features.whisper_fbank import WhisperFbank

import splice_lhotse as sl
from splice_lhotse.demo.synthetic import VOICES
from splice_lhotse.features.kaldi_frontend import KaldiFrontend
from splice_lhotse.features.opening import open_frontend
from splice_lhotse.numerics import add_deltas, resample
from splice_lhotse.plugin import Corpus, Layout, Need, Utterance, find_layout


def kaldi(kind, **options):
    return KaldiFrontend(kind, {"dither": 0.0, **{key.replace("_", "-"): value for key, value in options.items()}})


FRONTENDS = {
    "fbank": lambda: kaldi("fbank"),
    "fbank with energy": lambda: kaldi("fbank", use_energy=True),
    "fbank in HTK's order": lambda: kaldi("fbank", use_energy=True, htk_compat=True, use_power=False),
    "linear fbank": lambda: kaldi("fbank", use_log_fbank=False, use_energy=True, use_power=False),
    "mfcc": lambda: kaldi("mfcc", use_energy=False),
    "mfcc with energy": lambda: kaldi("mfcc"),
    "mfcc in HTK's order": lambda: kaldi("mfcc", use_energy=False, htk_compat=True),
    "mfcc in HTK's order, with energy": lambda: kaldi("mfcc", htk_compat=True),
    "hires": lambda: kaldi("mfcc", use_energy=False, num_mel_bins=40, num_ceps=40),
    "lhotse fbank": Fbank,
    "lhotse magnitudes": lambda: Fbank(FbankConfig(use_fft_mag=True)),
    "lhotse mfcc": Mfcc,
    "whisper": WhisperFbank,
}


@pytest.fixture(scope="module")
def speech():
    """Pairs of noisy and clean synthetic speech at 16 kHz."""
    rng, pairs = np.random.default_rng(0), []
    for path in sorted(VOICES.iterdir())[::8]:
        clean = resample(0.3 * soundfile.read(path, dtype="float32")[0][:32000], 8000, 16000)
        clean += rng.normal(0, 3e-4, len(clean))
        pairs.append((clean + rng.normal(0, 0.01, len(clean)).astype(np.float32), clean))
    return pairs


def corpus_of(frontend, speech, change=lambda features: features):
    sides = [[change(frontend.compute(side, 16000)) for side in pair] for pair in speech]
    utterances = [Utterance(str(number), *pair) for number, pair in enumerate(sides)]
    return Corpus((utterances.copy,), sides[0][0].shape[1], frozenset({Need.PAIRS, Need.CLEAN}))


@pytest.mark.parametrize("name", FRONTENDS)
def test_a_gain_changes_features_as_louder_audio_does(speech, name):
    frontend = open_frontend(FRONTENDS[name]())
    quiet, loud = (frontend.compute(scale * speech[0][0], 16000) for scale in (4, 12))
    layout = Layout.of_frontend(frontend.describe(), quiet.shape[1])
    gains = np.full(layout.to_bands(quiet).shape, np.log(9))
    np.testing.assert_allclose(layout.with_gains(quiet, gains), loud, atol=0.02, rtol=1e-3)
    np.testing.assert_allclose(layout.from_bands(layout.to_bands(quiet)), quiet, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("htk_compat", [False, True])
def test_the_bands_behind_kaldis_cepstra_are_kaldis_filterbank(speech, htk_compat):
    mfcc = kaldi("mfcc", use_energy=False, num_ceps=23, htk_compat=htk_compat)
    bands = Layout.of_frontend(mfcc.describe(), 23).to_bands(mfcc.compute(speech[0][0], 16000))
    np.testing.assert_allclose(bands, kaldi("fbank").compute(speech[0][0], 16000), atol=1e-3)


@pytest.mark.parametrize(
    "name", ["fbank", "lhotse fbank", "whisper", "hires", *(name for name in FRONTENDS if "mfcc" in name)]
)
def test_stored_features_show_their_layout(speech, name):
    frontend = open_frontend(FRONTENDS[name]())
    corpus = corpus_of(frontend, speech)
    expected = Layout.of_frontend(frontend.describe(), corpus.dim)
    assert find_layout(corpus).replace(filterbank=None) == expected.replace(filterbank=None)


def test_noisy_speech_alone_shows_its_layout(read_speech):
    rng = np.random.default_rng(0)
    noisy = [
        samples + samples.std() * rng.standard_normal(len(samples), np.float32) / 2
        for samples, _ in read_speech.values()
    ]
    utterances = [Utterance(str(number), Fbank().extract(samples, 16000)) for number, samples in enumerate(noisy)]
    assert str(find_layout(Corpus((utterances.copy,), 80))) == "80 log-mel energies"


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("lhotse fbank", lambda features: 4.34 * features),  # decibels
        ("lhotse fbank", np.exp),
        ("lhotse fbank", lambda features: (features - features.mean(axis=0)) / features.std(axis=0)),
        ("mfcc", add_deltas),
        ("mfcc", lambda features: np.random.default_rng(0).normal(size=features.shape)),
    ],
)
def test_other_features_are_not_given_a_layout(speech, name, change):
    assert find_layout(corpus_of(open_frontend(FRONTENDS[name]()), speech, change)) is None


def test_an_unheard_of_extractor_is_judged_by_its_numbers(speech):
    frontend = open_frontend(type("Mine", (Fbank,), {"name": "my-fbank"})())
    assert Layout.of_frontend(frontend.describe(), 80) is None
    assert str(find_layout(corpus_of(frontend, speech).replace(frontend=frontend.describe()))) == "80 log-mel energies"


def test_a_method_that_needs_a_layout_takes_the_nearest_and_says_so(speech, caplog):
    corpus = corpus_of(kaldi("fbank"), speech, lambda features: 4.34 * features)
    noisy, clean = ({utterance.id: getattr(utterance, side) for utterance in corpus} for side in ("features", "clean"))
    with pytest.warns(sl.SpliceWarning, match="as if they were 23 log-mel"):
        sl.fit("neural(width=4, layers=1, updates=1, pairs=false)", noisy=noisy, clean=clean)
    sl.fit("nmn(splice(components=2), noise=recursive(components=2))", noisy=noisy, clean=clean)
    assert "assumes Kaldi's layout: 23 log-mel" in caplog.text


def test_the_tracker_refuses_energies_without_a_logarithm(mixed):
    frontend = kaldi("fbank", sample_frequency=8000.0, use_log_fbank=False, use_power=False)
    with pytest.raises(sl.PipelineError, match="needs log-mel energies"):
        sl.fit("nmn(splice, noise=recursive)", noisy=mixed.noisy, clean=mixed.clean, frontend=frontend)


def test_whispers_extractor_gets_audio_at_its_own_rate(speech):
    assert open_frontend(WhisperFbank()).compute(speech[0][0][:8000], 8000).shape == (100, 80)
