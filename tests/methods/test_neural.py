import subprocess
import sys

import numpy as np
import pytest
import torch

import splice_lhotse as sl
from helpers import distance
from splice_lhotse.numerics import dct_matrix
from splice_lhotse.plugin import Corpus, Utterance
from splice_lhotse.testing import toy_corpus
from splice_lhotse_methods.networks.neural import batches, module
from splice_lhotse_methods.networks.neural.network import forward
from splice_lhotse_methods.networks.neural.training import first_weights

TINY = "neural(width=8, layers=1, updates=2)"


@pytest.mark.parametrize("length", [2, 6, 50, 4200])
def test_numpy_computes_what_torch_trained(length):
    torch.manual_seed(0)
    weights, frames, summary = first_weights(5, 16, 3), torch.randn(length, 5), torch.randn(15)
    expected = module.forward(weights, [1, 2, 4], frames[None], summary.expand(1, length // 2, -1))[0]
    stored = {name: value.numpy() for name, value in weights.items()}
    np.testing.assert_allclose(forward(stored, [1, 2, 4], frames.numpy(), summary.numpy()), expected, atol=1e-5)


def test_it_applies_without_torch_or_lhotse(pairs, tmp_path):
    sl.fit(TINY, **pairs, output=tmp_path / "m")
    sl.apply(None, pairs["noisy"], tmp_path / "in.ark")
    code = (
        "import sys; from splice_lhotse.cli import cli;"
        "cli(['apply', 'm', 'in.ark', 'out.ark'], standalone_mode=False);"
        "assert not {'torch', 'lhotse', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("matrix", "layout"),
    [
        (np.eye(23), "23 MFCCs with c0 from 23 bins, lifter 22"),
        (np.diag(dct_matrix(23, 23)[:, 0] / dct_matrix(23, 23, 22)[:, 0]), "lifter 0"),
    ],
)
def test_remixing_finds_the_layout_from_the_pairs(caplog, matrix, layout):
    toy = toy_corpus(30, 23)
    with caplog.at_level("INFO", "splice_lhotse"):
        sl.fit(TINY, **{side: {id: frames @ matrix for id, frames in toy[side].items()} for side in ("noisy", "clean")})
    assert layout in caplog.text


@pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")
def test_damage_that_is_not_added_noise_is_not_remixed(pairs, caplog):
    with caplog.at_level("INFO", "splice_lhotse"):
        sl.fit(
            TINY, noisy={id: np.roll(matrix, 1, axis=1) for id, matrix in pairs["clean"].items()}, clean=pairs["clean"]
        )
    assert "not remixed" in caplog.text


def test_it_learns_from_unrelated_corpora():
    noisy, clean, test = (toy_corpus(count, seed=seed) for seed, count in enumerate((60, 150, 20)))
    model = sl.fit("neural(width=32, updates=200, pairs=false)", noisy=noisy["noisy"], clean=clean["clean"])
    assert distance(model, test["noisy"], test["clean"]) < 0.75 * distance(None, test["noisy"], test["clean"])


def test_the_shuffle_buffer_gives_each_piece_once_an_epoch(monkeypatch):
    monkeypatch.setattr(batches, "BUFFER_NUMBERS", 20)
    shards = [
        [Utterance(f"{n}", np.full((2, 1), n), np.full((2, 1), n)) for n in range(at, at + 10)] for at in (0, 10, 20)
    ]
    stream = batches.shuffled(Corpus(tuple(shard.copy for shard in shards), 1), np.random.default_rng(0))
    first, second = ([next(stream)[0][0, 0] for _ in range(30)] for _ in range(2))
    assert sorted(first) == sorted(second) == list(range(30)) != first != second


def test_fitting_leaves_torchs_random_numbers_alone(pairs):
    before = torch.get_rng_state()
    sl.fit(TINY, **pairs)
    assert torch.equal(before, torch.get_rng_state())


def test_a_missing_device_is_named(pairs):
    with pytest.raises(sl.PipelineError, match="cuda:99"):
        sl.fit("neural(device=cuda:99)", **pairs)


def test_the_loss_follows_its_equation():
    import torch
    from scipy.ndimage import correlate1d
    from scipy.special import log_softmax

    from splice_lhotse.numerics import DELTA_WINDOWS
    from splice_lhotse_methods.networks.neural.training import CLASS_WEIGHT, Loss

    rng = np.random.default_rng(0)
    sample, (outputs, targets) = rng.normal(0, 2, (400, 3, 4)), rng.normal(size=(2, 60, 4))
    loss, pieces = Loss(np.ones(4), sample, rng), np.arange(60) // 30

    def observed(frames):
        columns = [correlate1d(frames, window, axis=0, mode="wrap") for window in DELTA_WINDOWS]
        return (np.stack(columns, 1) / sample.std(axis=0)).reshape(60, -1)

    def log_posteriors(frames):
        scores = np.hstack([frames, frames**2]) @ loss.classes.table.numpy() + loss.classes.constants.numpy()
        return log_softmax(scores, axis=1)

    errors = (outputs - targets).reshape(2, 30, 4)
    said = observed(targets)
    heard = said + observed((errors - errors.mean(axis=1, keepdims=True)).reshape(60, 4))
    divergence = (np.exp(log_posteriors(said)) * (log_posteriors(said) - log_posteriors(heard))).sum(axis=1).mean()
    value = loss(torch.tensor(outputs).float(), torch.tensor(targets).float(), torch.tensor(pieces))
    assert value.item() == pytest.approx(3 * np.square(heard - said).mean() + CLASS_WEIGHT * divergence, rel=1e-4)


@pytest.mark.parametrize(
    ("device", "flags", "expected"),
    [
        ("cuda:0", {"avx512_bf16": True}, False),
        ("cuda:1", {}, True),
        ("cpu", {"avx512_bf16": True}, True),
        ("cpu", {"amx_bf16": True}, True),
        ("cpu", {"avx2": True}, False),
    ],
)
def test_bfloat16_is_chosen_only_where_the_named_device_has_it(monkeypatch, device, flags, expected):
    import torch

    from splice_lhotse_methods.networks.hardware import has_bfloat16

    cards = [(7, 5), (8, 0)]  # a T4 and an A100
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda card: cards[card.index])
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: flags, raising=False)
    assert has_bfloat16(torch.device(device)) is expected
