"""When the held-out loss stops a training, and which weights it keeps. All the data is synthetic."""

import numpy as np
import pytest
import torch
from scipy import stats

import splice_lhotse as sl
from splice_lhotse_methods.networks.training import lessons
from splice_lhotse_methods.networks.training.held_out import STANDARD_ERRORS, HeldLoss


def held(losses):
    return HeldLoss(np.array(losses, float), np.full(len(losses), 100))


def test_a_clear_rise_is_that_of_a_paired_t_test():
    pairs = np.random.default_rng(0).normal([[0.8], [0]], size=(200, 2, 7))
    expected = [stats.ttest_rel(*pair).statistic > STANDARD_ERRORS for pair in pairs]
    assert [held(one).is_clearly_above(held(other)) for one, other in pairs] == expected
    assert 20 < sum(expected) < 180


def test_a_part_without_a_finite_loss_does_not_count():
    assert HeldLoss(np.array([1, np.inf, 4, np.nan]), np.array([2, 9, 1, 9])).mean == 2
    assert held([2, 3, np.inf]).is_clearly_above(held([1, 2, np.inf]))
    assert held([np.nan, np.nan]).is_clearly_above(held([1, 2]))


@pytest.mark.parametrize(
    ("first", "later", "checks", "kept"),
    [([1, 1, 1], [0.9, 1.3, 1], 6, 4.5), ([1, 1, 1], [1.2, 1.3, 1.2], 4, 1), ([2.1, 2, 2], [1.9, 2.3, 2], 3, 0)],
    ids=["a rise by chance keeps the late average", "a clear rise keeps the lowest", "no fall keeps the start"],
)
def test_what_a_training_keeps(monkeypatch, first, later, checks, kept):
    """Each stretch of updates adds 1 to every output, and the held-out loss follows a script."""
    stretches, script = [], iter([[2, 2, 2], first, *[later] * 6])

    def train(course, batches, shares):
        stretches.append(list(shares))
        weights = {name: weight.clone() for name, weight in course.module.state_dict().items()}
        return weights | {"last.bias": torch.tensor([0.0, len(stretches)])}

    monkeypatch.setattr(lessons._Course, "_train", train)
    monkeypatch.setattr(lessons._Course, "_held_loss", lambda course: held(next(script)))
    noisy = {f"u{index}": np.array([[-1], [1]], np.float32) for index in range(8)}
    model = sl.fit(
        "adapter(width=2, layers=0, updates=6)",
        noisy=noisy,
        text=dict.fromkeys(noisy, "a"),
        loss=lambda features, lengths, texts: features.mean(),
    )
    assert len(stretches) == checks
    np.testing.assert_allclose(model.apply(noisy["u0"]) - noisy["u0"], kept, atol=0.01)
