"""Fits that learn from a loss, and keep to a budget. All the data is synthetic."""

import time

import numpy as np
import pytest
import torch
from lhotse import Fbank, FbankConfig
from torch.nn.utils.rnn import pad_sequence

import splice_lhotse as sl
import tones
from helpers import KALDI, joined
from splice_lhotse.jobs.fitting.budget import Budget
from splice_lhotse.plugin import Layout, Pipeline, RecogniserLoss
from splice_lhotse.recognition.opening import OwnHMM
from splice_lhotse.testing import check_recogniser
from splice_lhotse_methods.auto import situation
from splice_lhotse_methods.auto.short_list import short_list
from splice_lhotse_methods.networks.training.lessons import checks_within

TINY = "adapter(width=8, layers=1, updates=2)"
SHIFT = np.array([1.0, -0.5, 0.0], np.float32)


@pytest.fixture
def site():
    """Each text is a number, and the features lie SHIFT above it."""
    rng = np.random.default_rng(0)
    numbers = {f"u{index:03}": rng.integers(-3, 4) for index in range(80)}
    noisy = {id: np.full((rng.integers(8, 12), 3), number, np.float32) + SHIFT for id, number in numbers.items()}
    return {"noisy": noisy, "text": {id: str(number) for id, number in numbers.items()}}


def squared_error(features, lengths, texts):
    is_real = torch.arange(features.shape[1]) < lengths[:, None]
    return (features - torch.tensor([float(text) for text in texts])[:, None, None])[is_real].square().mean()


def test_the_adapter_finds_the_least_of_a_closed_form(site):
    text = dict(list(site["text"].items())[::4])
    model = sl.fit("adapter(width=16, layers=0, updates=90)", noisy=site["noisy"], text=text, loss=squared_error)
    outputs = {id: model.apply(features) for id, features in site["noisy"].items()}
    assert np.abs(joined(outputs) - (joined(site["noisy"]) - SHIFT)).mean() < 0.15 * np.abs(SHIFT).mean()


def test_a_few_transcripts_among_many_recordings_are_found(site):
    heard = set()

    def loss(features, lengths, texts):
        heard.update(texts)
        return squared_error(features, lengths, texts)

    sl.fit(TINY, noisy=site["noisy"], text={"u003": "1", "u050": "2"}, loss=loss)
    assert heard == {"1", "2"}


@pytest.mark.filterwarnings("ignore:No speaker can be held out")
def test_auto_fits_every_method_from_partial_transcripts(site, monkeypatch):
    monkeypatch.setattr(situation, "LOSS_FRAMES", 100)
    monkeypatch.setattr("splice_lhotse.choosing.holdout.SHARED_FRAMES", 100)
    text = dict(list(site["text"].items())[::2])
    model = sl.fit(noisy=site["noisy"], text=text, loss=squared_error, recogniser=lambda x: f"{x[0, 0]:.0f}")
    assert {row["name"] for row in model.training["choice"]["candidates"]} == {"adapter", "MMI-SPLICE"}
    assert model.apply(site["noisy"]["u001"])[0, 0] == pytest.approx(int(site["text"]["u001"]), abs=0.5)


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (lambda x, lengths, texts: x.detach().sum(), "fails on utterance u.* gradient for the features"),
        (lambda x, lengths, texts: x.sum().item(), "fails on utterance u.* as a tensor"),
        (lambda x, lengths, texts: x.sum(1), "fails on utterance u.* one number"),
        (lambda x, lengths: x.sum(), "TypeError.* lengths and B texts"),
        (lambda x, lengths, texts: {}[texts[0]], "fails on utterance u.*KeyError"),
        (lambda x, lengths, texts: x.sum() * 0, "no finite gradient on any of 16"),
        (lambda x, lengths, texts: x.sum() * torch.nan, "no finite gradient on any of 16"),
        ("ctc", "The loss is a str"),
    ],
)
def test_a_faulty_loss_is_refused_before_training(site, loss, message):
    with pytest.raises(sl.RecogniserError, match=message):
        sl.fit("adapter", **site, loss=loss)


def test_a_loss_needs_transcripts_and_a_stage_that_uses_it(site):
    with pytest.raises(sl.DataError, match="--text"):
        sl.fit(TINY, noisy=site["noisy"], loss=squared_error)
    with pytest.raises(sl.PipelineError, match="offers a loss"):
        sl.fit(TINY, **site)
    with pytest.warns(sl.SpliceWarning, match="makes no difference"):
        sl.fit("cmn", **site, loss=squared_error)


def test_a_streaming_adapter_holds_back_sixteen_frames_at_most(site):
    model = sl.fit("adapter(width=8, updates=6)", **site, loss=squared_error, streaming=True)
    features, stream = joined(site["noisy"])[:40].astype(np.float32), model.stream()
    early = np.concatenate([stream.push(frame[None]) for frame in features])
    assert len(early) == 40 - model.lookahead >= 40 - 16
    np.testing.assert_allclose(np.concatenate([early, stream.finish()]), model.apply(features), atol=1e-4)
    assert np.abs(model.apply(features) - features).mean() > 0.01


class Quieter(RecogniserLoss):
    """Wants each recording at half its amplitude."""

    takes = "audio"

    def targets(self, utterances):
        return [float(np.square(one.sound.samples(len(one.features), 0.01)[0]).mean()) for one in utterances]

    def __call__(self, inputs, lengths, targets):
        return (inputs.square().sum(1) / lengths / (torch.tensor(targets) / 4)).log().square().mean()


def test_a_loss_on_samples_teaches_through_the_resynthesis(tmp_path):
    folder = tones.write_data_dir(tmp_path / "site", speakers=1, each=4, noise=0.02, words=1)
    model = sl.fit(
        "adapter(width=8, layers=0, updates=24, learning_rate=0.15)",
        noisy=folder,
        frontend=Fbank(FbankConfig(sampling_rate=tones.RATE, num_mel_bins=23)),
        loss=Quieter(),
    )
    samples = tones.say(["TWO"], np.random.default_rng(1), noise=0.02)
    assert model.apply_audio(samples, tones.RATE).std() / samples.std() == pytest.approx(0.5, abs=0.1)


def test_a_loss_on_samples_asks_for_the_recordings():
    features = KALDI / "answers/test.ark"
    with pytest.raises(sl.DataError, match="only stored features"):
        sl.fit(TINY, noisy=features, text=features.with_suffix(".text"), loss=Quieter())


def test_the_hmms_loss_follows_finite_differences(toy):
    hmm = sl.train_recogniser(toy["clean"], text=toy["text"], gaussians=1, states=3)
    check_recogniser(hmm, text="a b")
    loss, ids = OwnHMM(hmm).loss(), list(toy["noisy"])[:2]
    inputs = pad_sequence([torch.tensor(toy["noisy"][id]) for id in ids], batch_first=True).requires_grad_()
    lengths = torch.tensor([len(toy["noisy"][id]) for id in ids])
    texts = [toy["text"][id] for id in ids[::-1]]  # the right ones leave a loss that is lost in rounding
    (gradient,) = torch.autograd.grad(loss(inputs, lengths, texts), inputs)
    step = 0.05 * gradient / gradient.abs().max()
    rise = (loss(inputs + step, lengths, texts) - loss(inputs - step, lengths, texts)).item()
    assert rise == pytest.approx(2 * (gradient * step).sum().item(), rel=0.02)


@pytest.mark.parametrize("pipeline", [None, "mmi-splice(components=2) | adapter(width=8, layers=0, updates=100000)"])
def test_minutes_bound_the_whole_fit(site, monkeypatch, pipeline):
    """On a clock that moves by four seconds whenever the loss is called."""
    calls = []

    def slow(*arguments):
        calls.append(None)
        return squared_error(*arguments)

    monkeypatch.setattr(situation, "LOSS_FRAMES", 100)
    monkeypatch.setattr(time, "monotonic", lambda: 4.0 * len(calls))
    sl.fit(pipeline, **site, loss=slow, minutes=1.5)
    assert 60 < time.monotonic() <= 100


def test_the_budget_leaves_time_to_judge(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 1000.0)
    auto, own = Pipeline.parse("auto"), Pipeline.parse("neural")
    for minutes in (None, 2, 60):
        budget, whole = Budget(minutes, 4.0, judged=True), 60 * (minutes or 15)
        assert 0.9 * whole < budget.training_deadline(auto) - 1000 + budget.judging_seconds < whole
        assert budget.training_deadline(own) == (budget.training_deadline(auto) if minutes else np.inf)


@pytest.mark.parametrize("minutes", [0, -1, np.nan, np.inf])
def test_impossible_minutes_are_refused(site, minutes):
    with pytest.raises(sl.PipelineError, match="above zero"):
        sl.fit(**site, minutes=minutes)


@pytest.mark.parametrize(("seconds", "each", "checks"), [(600, 3, 6), (600, 40, 2), (5, 40, 1), (np.inf, 40, 6)])
def test_a_slow_recognisers_time_goes_to_training_and_not_to_checks(seconds, each, checks):
    assert checks_within(seconds, each) == checks


@pytest.mark.parametrize("layout", [Layout(80), Layout(13, 23, 22)], ids=["log-mel", "cepstra"])
@pytest.mark.parametrize(
    ("clean", "streaming", "cues"), [(0, False, "contrast"), (50_000, False, "levels"), (0, True, None)]
)
def test_auto_gates_what_learns_from_the_loss_unless_it_must_stream(layout, clean, streaming, cues):
    given = {"has_loss": True, "transcribed_frames": 90_000, "has_audio": True}
    methods = short_list(
        situation.Situation(layout.dim, layout, 90_000, False, clean, False, False, streaming, **given)
    )
    taught = [Pipeline.parse(one.text_for(1)) for one in methods if "adapter" in one.text or "mmi" in one.text]
    assert len(taught) >= 2 and {getattr(one.stages[0], "cues", None) for one in taught} == {cues}


def test_the_pretrained_model_is_the_next_likeliest_to_win_and_takes_a_tie_with_offsets_behind_it():
    given = {"has_loss": True, "transcribed_frames": 90_000}
    methods = short_list(situation.Situation(80, Layout(80), 90_000, False, 0, False, False, False, **given))
    assert [one.name for one in methods] == ["pretrained with adapter", "pretrained", "pretrained, then MMI-SPLICE"]
