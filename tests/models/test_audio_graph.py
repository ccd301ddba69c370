import functools
import json
import runpy
from pathlib import Path

import lhotse
import numpy as np
import onnxruntime
import pytest
import soundfile

import splice_lhotse as sl
from helpers import cut_of, hiss
from splice_lhotse.cli import cli as commands

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")]

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "egs/onnx/clean.py"))
SPLICE = "splice(components=2)"


def kaldi(kind, **options):
    options = {key.replace("_", "-"): value for key, value in options.items()}
    return {"library": "kaldi", "kind": kind, "options": {"dither": 0.0, "sample-frequency": 8000.0, **options}}


STREAMING = {
    "pretrained": None,
    "Kaldi's cepstra": (f"cmn(window=30, level=clean) | smooth({SPLICE}, causal=true)", kaldi("mfcc", htk_compat=True)),
    "adapter": ("adapter(blend(gain(minutes=0)), width=8, layers=2, updates=2)", lhotse.Fbank()),
    "magnitudes": (SPLICE, kaldi("fbank", use_energy=True, raw_energy=False, use_power=False, frame_length=35.0)),
}
WHOLE = {"normalised": (f"mvn | {SPLICE}", lhotse.Mfcc(lhotse.MfccConfig(sampling_rate=8000)))}


def sound(rate):
    """Bursts, so that the gains move, on a DC offset."""
    return (hiss(1.5, rate) * (1.1 + np.sin(np.arange(round(1.5 * rate)) * 40 / rate)) + 0.03).astype(np.float32)


@functools.cache
def model_of(name):
    if name == "pretrained":
        return sl.load("builtin:speech-2"), 16000
    pipeline, frontend = (STREAMING | WHOLE)[name]
    rate = 16000 if name == "adapter" else 8000
    sides = {"noisy": sound(rate) + hiss(1.5, rate, seed=3) / 2, "clean": sound(rate)}
    cuts = {
        side: lhotse.CutSet([cut_of(side + id, samples, rate).with_id(id) for id in "uv"])
        for side, samples in sides.items()
    }
    loss = (lambda features, lengths, texts: features.square().mean()) if name == "adapter" else None
    return sl.fit(pipeline, **cuts, frontend=frontend, align=False, loss=loss), rate


@pytest.mark.parametrize("name", [*list(STREAMING)[1:], *WHOLE])
def test_a_padded_batch_gets_the_samples_of_apply_audio(name):
    model, rate = model_of(name)
    model.export("m.onnx", audio=True, lengths=True)
    samples, lengths = sound(rate), np.array([3 * rate // 2, 5039, 5040, 700, 100, 0])
    graph = onnxruntime.InferenceSession("m.onnx")
    (outputs,) = graph.run(None, {"samples": np.tile(samples, (len(lengths), 1)), "lengths": lengths})
    for output, length in zip(outputs, lengths, strict=True):
        np.testing.assert_allclose(
            output, np.append(model.apply_audio(samples[:length], rate), samples[length:]), 0, 1e-4
        )
    metadata = graph.get_modelmeta().custom_metadata_map
    assert (metadata["rate"], metadata["delay"], json.loads(metadata["frontend"])) == (str(rate), "0", model.frontend)


@pytest.mark.parametrize("name", STREAMING)
def test_a_streaming_graph_gives_the_samples_of_apply_audio_for_any_chunks(name):
    model, rate = model_of(name)
    model.export("m.onnx", audio=True, streaming=True)
    graph = onnxruntime.InferenceSession("m.onnx")
    for length, chunks in [(3 * rate // 2, 5), (5039, 100), (5040, 1), (5119, 64), (700, 3), (0, 1)]:
        samples = sound(rate)[:length]
        output = np.concatenate(list(EXAMPLE["streamed"](graph, np.array_split(samples, chunks))))
        np.testing.assert_allclose(output, model.apply_audio(samples, rate), atol=1e-4)


def test_the_example_cleans_a_file_through_the_commands_graph():
    commands.main(["export", "builtin:speech", "m.onnx", "--audio", "--strength", "0.4"], standalone_mode=False)
    soundfile.write("in.wav", sound(16000), 16000)
    EXAMPLE["main"]("m.onnx", "in.wav", "out.wav")
    expected = sl.load("builtin:speech", strength=0.4).apply_audio(*soundfile.read("in.wav"))
    np.testing.assert_allclose(soundfile.read("out.wav")[0], expected, atol=1e-4)


def test_what_a_graph_of_audio_cannot_do_is_named(model_file):
    with pytest.raises(sl.ModelError, match="--frontend"):
        sl.load(model_file).export("m.onnx", audio=True)
    with pytest.raises(sl.ModelError, match="cannot make these 'whisper-fbank' features"):
        sl.load("builtin:speech", frontend=lhotse.WhisperFbank()).export("m.onnx", audio=True)
    assert not Path("m.onnx").exists()
