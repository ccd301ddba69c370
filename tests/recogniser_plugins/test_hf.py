"""The `hf:` recogniser, with the library's own pipeline and losses as oracles. The CTC models have random weights."""

import json

import numpy as np
import pytest
import torch
import transformers

import splice_lhotse as sl
from helpers import hiss
from splice_lhotse.plugin import Utterance
from splice_lhotse.recognition.opening import open_recogniser
from splice_lhotse.testing import check_recogniser
from splice_lhotse.testing.recognisers import _check_loss
from splice_lhotse_recognisers import Transformers
from splice_lhotse_recognisers.hf.loading import TASK
from splice_lhotse_recognisers.hf.spellings import spoken

SMALL = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": 16, "vocab_size": 30}


@pytest.fixture(scope="module")
def whisper():
    return Transformers("openai/whisper-tiny", language="English", float32=True)


@pytest.fixture(scope="module")
def whisper_loss(whisper):
    return whisper.loss()


def ctc_folder(folder, kind="Wav2Vec2", **settings):
    torch.manual_seed(0)
    symbols = ["<pad>", "<unk>", "|", "'", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ"]
    (folder / "vocab.json").write_text(json.dumps({symbol: number for number, symbol in enumerate(symbols)}))
    transformers.Wav2Vec2CTCTokenizer(str(folder / "vocab.json"), None, None).save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor().save_pretrained(folder)
    config = getattr(transformers, f"{kind}Config")(
        **SMALL, conv_dim=[8] * 7, initializer_range=0.3, ctc_loss_reduction="sum", **settings
    )
    getattr(transformers, f"{kind}ForCTC")(config).save_pretrained(folder)
    return str(folder)


def value_of(loss, inputs, text):
    targets = loss.targets([Utterance("u", inputs.reshape(len(inputs), -1)[:300], text=text)])
    return float(loss(torch.tensor(inputs)[None], torch.tensor([len(inputs)]), targets))


def test_whisper_hears_from_features_what_the_pipeline_hears_from_audio(whisper, read_speech):
    samples = next(iter(read_speech.values()))[0]
    expected = whisper._pipeline()(samples, generate_kwargs={"language": "en"})["text"].strip()
    assert list(whisper.transcribe({"u": whisper.frontend().extract(samples, 16000)})) == [("u", expected)]


def test_whispers_loss_is_the_models_own_when_no_spelling_is_in_doubt(whisper, whisper_loss, read_speech, monkeypatch):
    samples, text = next(iter(read_speech.values()))
    pipeline, features = whisper._pipeline(), whisper.frontend().extract(samples, 16000)
    window = pipeline.feature_extractor(samples, sampling_rate=16000, return_tensors="pt").input_features
    (target,) = whisper_loss.targets([Utterance("u", features, text=text)])
    with torch.no_grad():
        scores = pipeline.model(window, decoder_input_ids=target.given[None]).logits[0, 3:]
    tokens = torch.tensor(pipeline.tokenizer.encode(f" {text.lower()}", add_special_tokens=False))
    strict = torch.nn.functional.cross_entropy(scores, tokens, reduction="none").clamp(max=12).mean()
    lenient = value_of(whisper_loss, features, text)
    assert lenient < strict and lenient < value_of(whisper_loss, features, " ".join(text.split()[::-1])) / 3
    monkeypatch.setattr(whisper_loss, "mask", 0)
    exact = whisper_loss(window.mT, torch.tensor([3000]), [target._replace(wanted=tokens[:, None])])
    np.testing.assert_allclose(exact, strict, rtol=1e-3)


def test_whispers_loss_conforms_and_finds_the_language(whisper, whisper_loss, read_speech, monkeypatch):
    _check_loss(whisper, whisper_loss, 80, None)
    features = whisper.frontend().extract(next(iter(read_speech.values()))[0], 16000)
    told = value_of(whisper_loss, features, "Good morning")
    monkeypatch.setattr(whisper_loss, "language", None)
    assert value_of(whisper_loss, features, "[noise] Good, morning!") == told
    too_long = Utterance("u", np.zeros((3001, 80), np.float32), text="a")
    assert whisper_loss.targets([Utterance("u", features, text="[noise]"), too_long]) == [None, None]


def test_only_the_words_of_a_transcript_count():
    assert spoken("‘Don’t,’ he said <unk> — well-meant. ¿Sí?") == "Don't he said well meant Sí"


each_design = pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("Wav2Vec2", {}),
        ("Wav2Vec2", {"conv_bias": True}),
        ("Wav2Vec2", {"feat_extract_norm": "layer", "conv_bias": True}),
        ("Hubert", {}),
        ("WavLM", {}),
    ],
)


@each_design
def test_the_ctc_loss_is_the_models_own(tmp_path, kind, settings, monkeypatch):
    ours, samples = Transformers(ctc_folder(tmp_path, kind, **settings), float32=True), hiss(1, 16000)
    pipeline = ours._pipeline()
    inputs = pipeline.feature_extractor(samples, sampling_rate=16000, return_tensors="pt").input_values
    expected = pipeline.model(inputs, labels=torch.tensor([pipeline.tokenizer.encode("IT'S ON")])).loss.item() / 7
    assert value_of(ours.loss(), samples, "It's on.") == pytest.approx(expected, rel=1e-4)
    assert ours.loss().targets([Utterance("u", samples[:100, None], text="gate 42")]) == [None]
    monkeypatch.setattr("splice_lhotse_recognisers.hf.frozen.fastest_dtype", lambda device: torch.bfloat16)
    assert value_of(Transformers(ours.source).loss(), samples, "It's on.") == pytest.approx(expected, rel=0.03)


@each_design
def test_the_ctc_gradient_is_the_models_own_on_a_narrow_band(tmp_path, kind, settings):
    ours = Transformers(ctc_folder(tmp_path, kind, **settings), float32=True)
    muffled = np.convolve(hiss(1, 16000), np.hanning(31), "same")
    samples = torch.tensor(muffled)[None].float().requires_grad_()
    normalised = (samples - samples.mean()) / samples.std(correction=0)
    (expected,) = torch.autograd.grad(
        ours._pipeline().model(normalised, labels=torch.tensor([[5, 6]])).loss / 2, samples
    )
    (gradient,) = torch.autograd.grad(ours.loss()(samples, torch.tensor([16000]), [[5, 6]]), samples)
    assert (gradient - expected).norm() < 1e-3 * expected.norm()


@pytest.mark.parametrize("kind", ["Wav2Vec2", "Hubert", "WavLM"])
def test_a_long_utterance_keeps_less_in_memory_for_the_same_gradient(tmp_path, kind, monkeypatch):
    loss = Transformers(ctc_folder(tmp_path, kind)).loss()

    def gradient_and_kept():
        samples, kept = torch.tensor(hiss(1, 16000))[None].float().requires_grad_(), []
        with torch.autograd.graph.saved_tensors_hooks(lambda one: kept.append(one.nbytes) or one, lambda one: one):
            value = loss(samples, torch.tensor([16000]), [[5, 6, 7]])
        return torch.autograd.grad(value, samples)[0], sum(kept)

    usual, much = gradient_and_kept()
    monkeypatch.setattr("splice_lhotse_recognisers.hf.ctc_loss.LONG_SAMPLES", 15999)
    lean, little = gradient_and_kept()
    torch.testing.assert_close(lean, usual, rtol=0, atol=0)
    assert usual.any() and little < 0.75 * much


def test_a_ctc_model_conforms_and_hears_what_the_pipeline_does(tmp_path):
    ours = open_recogniser(f"hf:{ctc_folder(tmp_path)}", options={"float32": "true"})
    check_recogniser(ours)
    pipeline, samples = transformers.pipeline(TASK, str(tmp_path), device="cpu"), hiss(31, 16000)
    heard = dict(ours.transcribe_audio({"short": (samples[:9000], 16000), "long": (samples, 16000)}))
    assert heard["short"] == pipeline(samples[:9000])["text"] != ""
    assert heard["long"] == pipeline(samples, chunk_length_s=30)["text"]


def test_a_model_or_a_pipeline_serves_and_stays_as_it_was(tmp_path):
    folder, audio = ctc_folder(tmp_path), {"u": (hiss(1, 16000), 16000)}
    expected, model = (
        list(Transformers(folder).transcribe_audio(audio)),
        transformers.AutoModelForCTC.from_pretrained(folder),
    )
    layers = str(model.train())
    for given in (model, transformers.pipeline(TASK, folder, device="cpu")):
        ours = open_recogniser(given)
        ours.loss()(torch.ones(1, 9000, requires_grad=True), torch.tensor([9000]), [[5]]).backward()
        assert ours.in_process and list(ours.transcribe_audio(audio)) == expected
    assert model.training and str(model) == layers
    assert all(
        weight.requires_grad and weight.grad is None and weight.dtype == torch.float32 for weight in model.parameters()
    )


def test_a_model_that_cannot_teach_says_so_and_still_judges(tmp_path):
    folder = ctc_folder(tmp_path)
    config = transformers.Wav2Vec2BertConfig(**SMALL, initializer_range=0.3)
    transformers.Wav2Vec2BertForCTC(config).save_pretrained(folder)
    transformers.SeamlessM4TFeatureExtractor().save_pretrained(folder)
    check_recogniser(ours := Transformers(folder))
    with pytest.raises(sl.RecogniserError, match="Wav2Vec2BertForCTC is neither Whisper nor"):
        ours.loss()


def test_what_is_wrong_is_said_and_no_code_of_a_model_runs(tmp_path, whisper):
    (tmp_path / "config.json").write_text(json.dumps({"model_type": "own", "auto_map": {"AutoConfig": "own.Config"}}))
    (tmp_path / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    for argument, options, message in (
        ("", {}, "needs a model"),
        (str(tmp_path), {}, "code of its own"),
        (str(tmp_path / "absent"), {}, "cannot load"),
        (whisper.source, {"language": "Elvish"}, "does not know the language 'Elvish'"),
    ):
        with pytest.raises(sl.RecogniserError, match=message):
            Transformers(argument, **options)
    assert not (tmp_path / "ran").exists()
