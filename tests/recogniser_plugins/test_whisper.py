"""The `whisper:` recogniser, with faster-whisper as the oracle."""

import multiprocessing
import types

import faster_whisper
import numpy as np
import pytest

import splice_lhotse as sl
from splice_lhotse.evaluation import word_errors
from splice_lhotse.scoring.words import plain_text
from splice_lhotse.testing import check_recogniser
from splice_lhotse_recognisers import Whisper


def hear(whisper, features):
    return dict(whisper.transcribe({"u": features}))["u"]


@pytest.mark.parametrize(("language", "beams", "level"), [(None, 2, 1), ("en", 1, 0)])
def test_it_hears_what_faster_whisper_does(read_speech, whisper_tiny, language, beams, level):
    """Without the speech, Whisper makes words up, and the no-speech rule drops them."""
    theirs = faster_whisper.WhisperModel(whisper_tiny, "cpu", compute_type="int8")
    speech = next(iter(read_speech.values()))[0]
    samples = level * speech + np.random.default_rng(0).normal(0, 0.02, len(speech)).astype(np.float32)
    segments, _ = theirs.transcribe(samples, language, beam_size=beams, temperature=0, without_timestamps=True)
    expected = "".join(segment.text for segment in segments).strip()
    ours = Whisper(whisper_tiny, language=language, beams=beams)
    assert hear(ours, theirs.feature_extractor(samples)[:, :-1].T) == expected
    assert bool(expected) == bool(level)


def test_a_short_utterance_may_take_many_tokens(whisper_tiny, monkeypatch):
    """A sentence of six seconds takes 199 in Georgian."""

    def generate(encoded, prompts, max_length, **options):
        return [types.SimpleNamespace(sequences=[["Ġa"] * min(199, max_length // 2)], no_speech_prob=0)]

    whisper = Whisper(whisper_tiny, language="ka")
    model = types.SimpleNamespace(is_multilingual=True, encode=lambda features: None, generate=generate)
    monkeypatch.setattr("splice_lhotse_recognisers.whisper._load", lambda folder: model)
    assert hear(whisper, np.zeros((600, 80), np.float32)).split() == ["a"] * 199


def test_a_name_goes_to_faster_whisper(whisper_tiny, monkeypatch):
    asked = []
    monkeypatch.setattr("huggingface_hub.snapshot_download", lambda name, **_: asked.append(name) or whisper_tiny)
    assert str(Whisper("tiny.en").folder) == whisper_tiny and asked == ["Systran/faster-whisper-tiny.en"]
    with pytest.raises(sl.RecogniserError, match=r"no model.bin in 'tiny.eng'.*base.en"):
        Whisper("tiny.eng")
    with pytest.raises(sl.RecogniserError, match=r"does not know the language 'xx'. It knows these: en zh"):
        Whisper(whisper_tiny, language="xx")


@pytest.mark.filterwarnings("ignore:.*fork")
def test_it_works_in_a_forked_worker(whisper_tiny):
    whisper, forks = Whisper(whisper_tiny, language="en"), multiprocessing.get_context("fork")
    child = forks.Process(target=hear, args=(whisper, np.zeros((50, 80), np.float32)), daemon=True)
    child.start()
    child.join(120)
    assert child.exitcode == 0


def test_whisper_reads_speech_longer_than_its_window(read_speech, whisper_tiny):
    whisper = Whisper(whisper_tiny)
    # Two windows. In a third, rounding decides whether Whisper tiny stops at a change of speaker.
    samples, texts = zip(*list(read_speech.values())[:6], strict=True)
    features = whisper.frontend().extract(np.concatenate(samples), 16000)
    said = plain_text(" ".join(texts)).split()
    heard = plain_text(dict(whisper.transcribe({"u": features}))["u"]).split()
    assert len(features) > 4500 and sum(word_errors(said, heard)) < 0.25 * len(said)


def test_whisper_conforms(whisper_tiny):
    check_recogniser(Whisper(whisper_tiny, language="en"))
