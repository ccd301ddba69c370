"""The `transducer:` recogniser, with sherpa-onnx as the oracle."""

import numpy as np
import onnx
import pytest
import sherpa_onnx
import soundfile
from onnx import numpy_helper, parser

import splice_lhotse as sl
from splice_lhotse.demo.synthetic import VOICES
from splice_lhotse.evaluation import word_errors
from splice_lhotse.numerics import resample
from splice_lhotse.testing import check_recogniser
from splice_lhotse_recognisers import Transducer

TOKENS = ["<blk>", "<sos/eos>", "<unk>", "▁A", "B", "▁C", "D", "▁E"]
OFFLINE = """(float[N, T, 80] x, int64[N] x_lens) => (float[N, T, 8] encoder_out, int64[N] encoder_out_lens)
    { encoder_out = MatMul(x, w) encoder_out_lens = Identity(x_lens) }"""
DECODER = """(int64[N, 2] y) => (float[N, 8] decoder_out)
    { rows = Gather(w, y) decoder_out = ReduceMean<axes = [1], keepdims = 0>(rows) }"""
JOINER = """(float[N, 8] encoder_out, float[N, 8] decoder_out) => (float[N, 8] logit)
    { both = Add(encoder_out, decoder_out) logit = Mul(both, w) }"""


def save(path, text, weights, **metadata):
    model = parser.parse_model(f'<ir_version: 8, opset_import: ["" : 13]> graph {text}')
    model.graph.initializer.append(numpy_helper.from_array(np.float32(weights), "w"))
    onnx.helper.set_model_props(model, metadata)
    onnx.save(model, path)


def export(folder, suffix="-epoch-9-avg-1", encoder=OFFLINE, decoder=DECODER, **metadata):
    """A random transducer with the inputs, outputs and metadata of icefall's non-streaming export."""
    rng = np.random.default_rng(0)
    projection = rng.normal(size=(80, 8)) / 9
    metadata = {"model_type": "zipformer2", **metadata}
    save(folder / f"encoder{suffix}.onnx", encoder, projection - projection.mean(axis=0), **metadata)
    save(folder / f"decoder{suffix}.onnx", decoder, 3 * rng.normal(size=(8, 8)), context_size="2", vocab_size="8")
    save(folder / f"joiner{suffix}.onnx", JOINER, [1, 0, 1, 1, 1, 1, 1, 1], joiner_dim="8")
    (folder / "tokens.txt").write_text("".join(f"{token} {number}\n" for number, token in enumerate(TOKENS)), "utf-8")
    return folder


def files_of(recogniser):
    return {name: str(path) for name, path in recogniser.files._asdict().items()}


def hear(recogniser, samples):
    return dict(recogniser.transcribe({"u": recogniser.frontend().extract(samples, 16000)}))["u"]


def test_a_streaming_zipformer_hears_what_sherpa_onnx_does(shared, read_speech):
    ours = Transducer(str(shared / "zipformer"))
    theirs = sherpa_onnx.OnlineRecognizer.from_transducer(**files_of(ours), num_threads=1)
    differences = errors = words = 0
    for samples, text in read_speech.values():
        stream = theirs.create_stream()
        stream.accept_waveform(16000, np.pad(samples, (0, 12000)))
        stream.input_finished()
        while theirs.is_ready(stream):
            theirs.decode_stream(stream)
        heard = hear(ours, samples).split()
        differences += sum(word_errors(theirs.get_result(stream).split(), heard))
        errors, words = errors + sum(word_errors(text.split(), heard)), words + len(text.split())
    # Not none at all: the two extractors round differently, and an int8 encoder can turn that into a word.
    assert differences <= 0.02 * words and errors < 0.25 * words


def test_an_offline_export_hears_what_sherpa_onnx_does(tmp_path):
    ours = Transducer(str(export(tmp_path)))
    theirs = sherpa_onnx.OfflineRecognizer.from_transducer(**files_of(ours))
    samples = resample(soundfile.read(sorted(VOICES.iterdir())[0], dtype="float32")[0][:8000], 8000, 16000)
    samples += np.random.default_rng(0).normal(0, 0.01, len(samples))
    stream = theirs.create_stream()
    stream.accept_waveform(16000, samples)
    theirs.decode_stream(stream)
    assert hear(ours, samples) == stream.result.text.strip()
    assert len(set(stream.result.tokens)) > 2
    check_recogniser(ours)


def test_the_options_of_an_export_do_not_change_its_words(tmp_path):
    """icefall's --use-int32-inputs 1, and --keep-x-lens 0."""
    samples = np.random.default_rng(0).normal(0, 0.1, 8000).astype(np.float32)
    expected = hear(Transducer(str(export(tmp_path))), samples)
    without_lengths = "(float[N, T, 80] x) => (float[N, T, 8] encoder_out) { encoder_out = MatMul(x, w) }"
    for encoder in (OFFLINE.replace("int64", "int32"), without_lengths):
        export(tmp_path, encoder=encoder, decoder=DECODER.replace("int64", "int32"))
        assert hear(Transducer(str(tmp_path)), samples) == expected != ""


def test_a_tag_advances_the_decoder_like_any_token(tmp_path):
    samples = np.random.default_rng(0).normal(0, 0.1, 8000).astype(np.float32)
    heard = hear(Transducer(str(export(tmp_path))), samples)
    tokens = tmp_path / "tokens.txt"
    tokens.write_text(tokens.read_text("utf-8").replace("B ", "<noise> "), "utf-8")
    assert "B" in heard and hear(Transducer(str(tmp_path)), samples) == heard.replace("B", "").strip()


def test_the_zipformer_conforms(zipformer):
    check_recogniser(zipformer)


def test_the_hidden_files_that_macos_adds_are_no_second_export(tmp_path):
    for path in list(export(tmp_path).iterdir()):
        path.with_name(f"._{path.name}").write_bytes(b"Mac OS X")
    assert Transducer(str(tmp_path)).files.encoder.name == "encoder-epoch-9-avg-1.onnx"


def test_full_precision_is_preferred_and_a_named_encoder_finds_its_partners(tmp_path):
    export(export(tmp_path), "-epoch-9-avg-1.int8")
    (tmp_path / "decoder-epoch-9-avg-1.int8.onnx").unlink()
    assert not any("int8" in path.name for path in Transducer(str(tmp_path)).files)
    export(tmp_path, "-epoch-30-avg-9")
    with pytest.raises(sl.RecogniserError, match=r"several exports .*epoch-30"):
        Transducer(str(tmp_path))
    chosen = Transducer(str(tmp_path / "encoder-epoch-9-avg-1.int8.onnx")).files
    assert (chosen.decoder.name, chosen.joiner.name) == (
        "decoder-epoch-9-avg-1.onnx",
        "joiner-epoch-9-avg-1.int8.onnx",
    )


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"encoder": OFFLINE.replace("] x,", "] audio,").replace("(x,", "(audio,"), "model_type": "NeMo"}, "'NeMo'"),
        ({"encoder": "(float[1, 99, 80] x) => (float[1, 99, 8] out) { out = MatMul(x, w) }"}, "fixed length"),
        ({"encoder": OFFLINE.replace("N, T", "1, 99")}, "fixed length"),
        ({"feature": "whisper"}, "Whisper's features"),
        ({"decode_chunk_len": "16", "model_type": "conformer"}, "streaming 'conformer'"),
    ],
)
def test_what_cannot_be_run_is_refused_by_name(tmp_path, changes, named):
    with pytest.raises(sl.RecogniserError, match=f"{named}.*command:"):
        Transducer(str(export(tmp_path, **changes)))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("tokens.txt", None, "tokens.txt is missing"),
        ("tokens.txt", b"<blk> 0\n", "lacks some of the model's 8 tokens"),
        ("tokens.txt", b"one two\n", "a token and its number"),
        ("tokens.txt", "Ā 0\nƀ 1\nƠ 2\n".encode(), "byte-level BPE"),
        ("joiner.onnx", None, "has no joiner"),
        ("encoder.onnx", None, "A CTC, Paraformer or Whisper export"),
        ("encoder.onnx", b"version https://git-lfs", "cannot load .*encoder.onnx"),
    ],
)
def test_a_missing_or_damaged_file_is_named(tmp_path, name, content, message):
    (export(tmp_path, "") / name).unlink()
    if content:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(sl.RecogniserError, match=message):
        Transducer(str(tmp_path))
