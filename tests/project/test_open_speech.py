"""The default's word errors on real speech, with a real neural recogniser, in miniature.

Twelve speakers fit and judge, and eight others test. The fit is thrown away, and it chooses no option of the
product. Training is cut to a fraction of its length, so the bounds are looser than the benchmark's figures.
"""

import pytest
from lhotse import CutSet, Fbank

import splice_lhotse as sl
from egs.icefall.local.benchmark_model import benchmark_loss
from egs.librispeech.local.corpus import Corpus

TEST_SPEAKERS = 8


@pytest.fixture(scope="module")
def birds(shared, tmp_path_factory):
    """Clean and noisy cuts for fitting and for testing, with birdsong at −5 dB."""
    corpus = Corpus([], shared / "librispeech", [shared / "sounds"], shared / "rooms", tmp_path_factory.mktemp("birds"))
    sides = {"clean": corpus.clean("test"), "noisy": corpus.noisy("test", "S")}
    cuts = {side: CutSet.from_file(path).to_eager() for side, path in sides.items()}
    unheard = sorted(cuts["clean"].speakers)[:TEST_SPEAKERS]

    def part(side, testing):
        chosen = (cut for cut in cuts[side] if (cut.supervisions[0].speaker in unheard) == testing)
        return CutSet.from_cuts(cut for cut in chosen if cut.duration < 10)

    return [{side: part(side, testing) for side in sides} for testing in (False, True)]


@pytest.mark.accuracy
def test_the_default_removes_the_zipformers_errors_and_spares_clean_speech(birds, zipformer, monkeypatch):
    monkeypatch.setattr("splice_lhotse_methods.networks.gain.from_pairs._updates", lambda *arguments: 8)
    monkeypatch.setattr("splice_lhotse_methods.auto.short_list.BRIEF_UPDATES", 10)
    monkeypatch.setattr("splice_lhotse_methods.auto.short_list.STRENGTHS", (1,))
    monkeypatch.setattr("splice_lhotse_methods.auto.situation.JUDGED_NETWORK_FRAMES", 6000)
    train, test = birds
    model = sl.fit(**train, recogniser=zipformer, decode_minutes=0.15)
    assert "gain" in str(model.pipeline)
    noisy, clean = (
        sl.evaluate({"none": None, "m": model}, test[side], recogniser=zipformer) for side in ("noisy", "clean")
    )
    assert noisy.total("m").wer < 0.7 * noisy.total("none").wer and noisy.compare("m").verdict == "better"
    assert clean.compare("m").change < 1.5


@pytest.mark.accuracy
def test_transcripts_alone_teach_a_model_that_beats_the_pretrained_one(birds, zipformer, shared):
    train, test = birds
    pipeline = "adapter(blend(gain(minutes=0), strength=0.85), updates=20)"
    model = sl.fit(pipeline, noisy=train["noisy"], frontend=Fbank(), loss=benchmark_loss(shared / "zipformer"))
    report = sl.evaluate(
        {"none": None, "pretrained": "builtin:speech-2", "m": model}, test["noisy"], recogniser=zipformer
    )
    none, pretrained, fitted = (report.total(name).wer for name in report.systems)
    assert fitted < 0.6 * none and fitted < pretrained
