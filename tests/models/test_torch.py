import numpy as np
import onnxruntime
import pytest
import torch

import splice_lhotse as sl
from splice_lhotse.testing import toy_corpus

pytestmark = pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")

SPLICE = "splice(components=4)"
GAIN = "gain(channels=2, width=8, layers=3, updates=2)"
STREAMING = [
    "splice(components=4, transform=bias) | splice(components=3, transform=diagonal, estimate=map)",
    f"cmn(window=30, prior=10, level=clean) | smooth({SPLICE}, causal=true)",
    f"smooth(blend({GAIN}), causal=true) | cmn(window=20)",
]
WHOLE = [
    f"cmn(level=clean) | gate(blend(smooth({SPLICE}, pole=0.8)))",
    "mvn | m-splice(components=2) | cgn",
    "heq",
    "heq(reference=clean)",
    "context-splice(components=2, classes=4)",
    "neural(width=8, layers=3, updates=2)",
]
TEST = toy_corpus(4, seed=1)
SPEECH = np.concatenate([*TEST["noisy"].values()]).astype(np.float32)
UTTERANCES = [SPEECH[:101], SPEECH[30:70].round(), next(iter(TEST["clean"].values())).astype(np.float32), SPEECH[:1]]


@pytest.fixture(scope="module")
def models(pairs):
    fitted = {}
    return lambda text: fitted.get(text) or fitted.setdefault(text, sl.fit(text, **pairs))


def padded(filling):
    batch = np.full((len(UTTERANCES), 7 + max(map(len, UTTERANCES)), 13), filling, np.float32)
    for row, matrix in zip(batch, UTTERANCES, strict=True):
        row[: len(matrix)] = matrix
    return batch, np.array([len(matrix) for matrix in UTTERANCES])


def assert_as_apply(model, outputs):
    for output, matrix in zip(outputs, UTTERANCES, strict=True):
        np.testing.assert_allclose(output[: len(matrix)], model.apply(matrix), atol=3e-3)


@pytest.mark.parametrize("text", STREAMING + WHOLE)
def test_a_padded_batch_gets_the_numbers_of_apply_and_keeps_its_padding(models, text):
    batch, lengths = padded(np.nan)
    with torch.autocast("cpu", torch.bfloat16):
        outputs = models(text).to_torch()(torch.tensor(batch), torch.tensor(lengths)).numpy()
    assert_as_apply(models(text), outputs)
    np.testing.assert_array_equal(np.isnan(outputs), np.isnan(batch))


@pytest.mark.parametrize("text", STREAMING + WHOLE)
def test_gradients_are_those_of_finite_differences(models, text):
    features = torch.tensor(SPEECH[:24].reshape(2, 12, 13), dtype=torch.float64, requires_grad=True)
    module = models(text).to_torch().double()
    assert torch.autograd.gradcheck(lambda features: module(features, torch.tensor([12, 7])), features, fast_mode=True)


@pytest.mark.parametrize("text", STREAMING + WHOLE)
def test_the_module_keeps_its_precision_in_a_parent_of_half_precision(models, text):
    parent = torch.nn.Sequential(models(text).to_torch()).half().bfloat16()
    for dtype, step in ((torch.float64, 0), (torch.float16, 2**-10)):
        features = torch.tensor(UTTERANCES[0]).to(dtype)
        output = parent(features[None])[0]
        assert output.dtype == dtype
        np.testing.assert_allclose(output.float(), models(text).apply(features.float()), step, 3e-3)


@pytest.mark.parametrize("text", STREAMING + WHOLE)
def test_the_module_keeps_nothing_on_the_cpu(models, text):
    module = models(text).to_torch().to("meta")
    assert module(torch.empty(2, 30, 13, device="meta"), torch.tensor([30, 9])).shape == (2, 30, 13)
    assert np.isfinite(models(text).apply(SPEECH)).all()  # and the model has not moved with it


@pytest.mark.parametrize("text", STREAMING + WHOLE)
def test_onnx_runtime_gives_the_numbers_of_apply(models, text, tmp_path):
    models(text).export(tmp_path / "m.onnx", lengths=True)
    batch, lengths = padded(-23)
    session = onnxruntime.InferenceSession(tmp_path / "m.onnx")
    assert_as_apply(models(text), session.run(None, {"features": batch, "lengths": lengths})[0])


def test_by_default_a_graph_takes_features_alone(models, tmp_path, cli):
    models(STREAMING[-1]).save(tmp_path / "m")
    cli("export", tmp_path / "m", tmp_path / "m.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "m.onnx")
    assert_as_apply(
        models(STREAMING[-1]), [session.run(None, {"features": matrix[None]})[0][0] for matrix in UTTERANCES]
    )


@pytest.mark.parametrize("chunk", [4, 32])
@pytest.mark.parametrize("text", STREAMING)
def test_a_streaming_graph_gives_the_numbers_of_apply(models, text, chunk, tmp_path):
    models(text).export(tmp_path / "m.onnx", streaming=True)
    session, (batch, lengths) = onnxruntime.InferenceSession(tmp_path / "m.onnx"), padded(-23)
    delay, outputs = int(session.get_modelmeta().custom_metadata_map["delay"]), []
    state = {node.name: np.zeros([len(batch), *node.shape[1:]], np.float32) for node in session.get_inputs()[2:]}
    batch = np.pad(batch, ((0, 0), (0, delay + chunk), (0, 0)))
    for start in range(0, batch.shape[1] - chunk, chunk):
        feed = {"features": batch[:, start : start + chunk], "lengths": (lengths - start).clip(0, chunk), **state}
        output, *kept = session.run(None, feed)
        outputs.append(output)
        state = dict(zip(state, kept, strict=True))
    assert_as_apply(models(text), np.concatenate(outputs, axis=1)[:, delay:])


def test_what_cannot_be_exported_is_named_and_nothing_is_written(models, tmp_path):
    with pytest.raises(sl.PipelineError, match="'bias-adapt' has no torch form"):
        models(f"bias-adapt({SPLICE})").export(tmp_path / "m.onnx")
    with pytest.raises(sl.PipelineError, match="'heq' cannot stream"):
        models("heq").export(tmp_path / "m.onnx", streaming=True)
    assert not any(tmp_path.iterdir())
