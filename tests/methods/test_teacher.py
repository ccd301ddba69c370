import lhotse
import numpy as np
import pytest
import torch
from torch import nn

import splice_lhotse as sl
from helpers import cut_of, hiss
from splice_lhotse.numerics import dct_matrix
from splice_lhotse.testing import toy_corpus
from splice_lhotse_recognisers import Whisper

pytestmark = pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")

TINY = "gain(channels=4, width=16, layers=2, updates={}, dry=0, precision=float32)"
SIDES = {
    side: {id: matrix @ np.linalg.inv(dct_matrix(23, 23, 22)).T for id, matrix in toy_corpus(30, 23)[side].items()}
    for side in ("noisy", "clean")
}


def test_whispers_encoder_agrees_with_ctranslate2s(whisper_tiny):
    import ctranslate2

    features = np.full((1, 3000, 80), -0.6, np.float32)
    features[0, :400] = np.random.default_rng(0).uniform(-0.6, 1.2, (400, 80))
    model = ctranslate2.models.Whisper(whisper_tiny, compute_type="float32")
    expected = np.array(model.encode(ctranslate2.StorageView.from_array(features.swapaxes(1, 2).copy())))
    encoder = Whisper(whisper_tiny).teacher()
    np.testing.assert_allclose(encoder(torch.tensor(features)), expected, atol=5e-3)
    assert encoder(torch.tensor(features[:, :101])).shape == (1, 51, 384)


@pytest.mark.parametrize("quantisation", ["int8", "int16", "float16", "bfloat16"])
def test_quantised_weights_are_read_as_ctranslate2_wrote_them(tmp_path, quantisation):
    from ctranslate2.specs import common_spec, model_spec

    from splice_lhotse_recognisers.ctranslate_file import read_weights

    class Spec(model_spec.ModelSpec):
        name = "Two"

        def __init__(self):
            super().__init__()
            self.first, self.second = common_spec.LinearSpec(), common_spec.LinearSpec()

    weight, spec = torch.randn(5, 8, generator=torch.Generator().manual_seed(0)), Spec()
    spec.first.weight, spec.second.weight = weight.clone(), weight.clone()  # equal, so one becomes an alias
    spec.validate()
    spec.optimize(quantisation)
    spec.save(tmp_path)
    for name in ("first/weight", "second/weight"):
        np.testing.assert_allclose(read_weights(tmp_path / "model.bin", "")[name], weight, atol=0.02)
    (tmp_path / "model.bin").write_bytes((tmp_path / "model.bin").read_bytes()[:60])
    with pytest.raises(sl.RecogniserError, match="Convert the model again"):
        read_weights(tmp_path / "model.bin", "")


class Deaf(nn.Module):
    """Hears only the steps between two pairs of bands, and takes lengths as icefall's encoders do."""

    def __init__(self):
        super().__init__()
        self.scale, self.norm = nn.Parameter(torch.ones(2)), nn.BatchNorm1d(2)

    def forward(self, x, x_lens):
        return self.norm((self.scale * (x[:, :, 4::10] - x[:, :, 5::10])).mT).mT, x_lens


def test_the_network_learns_what_the_teacher_hears_and_the_teacher_learns_nothing(monkeypatch):
    monkeypatch.setattr("splice_lhotse_methods.networks.losses.teacher.WEIGHT", 5)
    teacher, errors = Deaf(), []
    for given in (None, teacher):
        model = sl.fit(TINY.format(40), **SIDES, teacher=given)
        wrong = np.concatenate([model.apply(matrix) - SIDES["clean"][id] for id, matrix in SIDES["noisy"].items()])
        errors.append(np.abs(wrong[:, [4, 14]] - wrong[:, [5, 15]]).mean())
    assert errors[1] < 0.9 * errors[0]
    assert teacher.training and teacher.scale.requires_grad and teacher.scale.grad is None
    assert (teacher.scale == 1).all() and not teacher.norm.running_mean.any()


def taught_by(teacher):
    return sl.fit(TINY.format(2), **SIDES, teacher=teacher).apply(next(iter(SIDES["noisy"].values())))


def test_a_scripted_teacher_serves_too():
    np.testing.assert_allclose(taught_by(torch.jit.script(Deaf().double())), taught_by(Deaf()), atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*weight_norm")
def test_a_teacher_with_normalised_weights_serves_too():
    layer = nn.Linear(23, 4)
    expected = taught_by(layer)
    np.testing.assert_allclose(taught_by(nn.utils.weight_norm(layer)), expected, atol=1e-4)
    assert np.abs(expected - taught_by(None)).max() > 1e-3


class Detached(nn.Module):
    def forward(self, features):
        return features.detach()


@pytest.mark.parametrize(
    ("teacher", "error", "message"),
    [
        (nn.Linear(80, 4), sl.PipelineError, r"fails on features of shape \(2, 320, 23\)"),
        (Detached(), sl.PipelineError, "pass gradients back"),
        (np.mean, sl.RecogniserError, "pass a torch module"),
        ("command:cat", sl.RecogniserError, "cannot teach"),
    ],
)
def test_a_teacher_that_cannot_teach_is_refused(teacher, error, message):
    with pytest.raises(error, match=message):
        sl.fit(TINY.format(1), **SIDES, teacher=teacher)


@pytest.mark.parametrize("pipeline", ["splice(components=2)", "gain(minutes=0)"])
def test_a_teacher_that_nothing_uses_is_mentioned(pipeline):
    with pytest.warns(sl.SpliceWarning, match="teacher"):
        sl.fit(pipeline, **SIDES, teacher=Deaf())


def test_a_named_teacher_gets_its_own_features_and_no_others(whisper_tiny, here):
    sides = {
        side: lhotse.CutSet([cut_of(side, level * hiss(4, 16000), 16000).with_id("u")])
        for side, level in (("noisy", 1), ("clean", 0.5))
    }
    options = {**sides, "teacher": f"whisper:{whisper_tiny}", "align": False}
    assert "whisper" in str(sl.fit(TINY.format(1), **options).frontend)
    with pytest.raises(sl.DataError, match="but these features are"):
        sl.fit(TINY.format(1), **options, frontend=lhotse.Fbank())
