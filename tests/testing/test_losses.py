"""`check_recogniser` on losses that are right, and on some that are wrong in a known way."""

import pytest
import torch

from splice_lhotse import RecogniserError
from splice_lhotse.plugin import Recogniser, RecogniserLoss
from splice_lhotse.testing import check_recogniser


class Squares(RecogniserLoss):
    def __init__(self, change=lambda inputs: inputs, takes="features", masks=True):
        self.change, self.takes, self.masks = change, takes, masks

    def __call__(self, inputs, lengths, targets):
        rows = [row[:length] if self.masks else row for row, length in zip(inputs, lengths, strict=True)]
        return self.change(torch.cat(rows)).square().mean()


class Mute(Recogniser):
    name = "mute"

    def transcribe(self, features):
        return dict.fromkeys(features, "").items()

    def loss(self):
        if self.argument == "none":
            raise RecogniserError("It has no gradient.")
        return self.argument


@pytest.mark.parametrize("loss", [Squares(), Squares(takes="audio"), Squares(lambda x: x.bfloat16().float()), "none"])
def test_a_true_gradient_passes(loss):
    check_recogniser(Mute(loss))


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (Squares(lambda x: 2 * x - x.detach()), "finite differences"),
        (Squares(lambda x: (2 * x.detach() - x).bfloat16().float()), "finite differences"),
        (Squares(lambda x: torch.cat([x[:, :1].detach(), x[:, 1:]], 1)), "finite differences"),
        (Squares(lambda x: 0 * x + x.detach()), "zero or not finite"),
        (Squares(torch.nn.Dropout()), "repeats itself"),
        (Squares(masks=False), "ignores padding"),
    ],
)
def test_a_fault_is_named(loss, message):
    with pytest.raises(AssertionError, match=message):
        check_recogniser(Mute(loss))
