"""The loss of egs/icefall, against a sum over every alignment."""

import itertools

import numpy as np
import torch
from lhotse import Fbank
from torch import nn

from egs.icefall.local.benchmark_model import benchmark_loss
from egs.icefall.local.transducer_loss import TransducerLoss
from splice_lhotse_recognisers import Transducer


class Joiner(nn.Module):
    def __init__(self):
        super().__init__()
        self.encoder_proj, self.decoder_proj, self.output = nn.Linear(3, 4), nn.Linear(4, 4), nn.Linear(4, 5)

    def forward(self, frames, predictions, project_input):
        return 3 * self.output((frames + predictions).tanh())


def test_the_loss_and_its_gradient_are_those_of_every_alignment_summed():
    torch.manual_seed(0)
    model = nn.ModuleDict({"decoder": nn.Embedding(5, 4), "joiner": Joiner()})
    model.forward_encoder = lambda features, lengths: (features, lengths)
    features, tokens = torch.randn(2, 7, 3, requires_grad=True), [2, 4, 4]
    frames = model.joiner.encoder_proj(features[0, :6])
    predictions = model.joiner.decoder_proj(model.decoder(torch.tensor([0, *tokens])))
    scores, paths = model.joiner(frames[:, None], predictions, False).log_softmax(2), []
    for times in itertools.combinations(range(6), 3):
        places = np.searchsorted(times, range(6))
        paths.append(sum(scores[t, u, tokens[u] if t in times else 0] for t, u in enumerate(places)))
    expected = -torch.stack(paths).logsumexp(0) / 3
    (gradient,) = torch.autograd.grad(expected, features)
    # The second utterance has more tokens than frames, and is left out.
    found = TransducerLoss(model, lambda text: list(map(int, text)))(features, torch.tensor([6, 2]), ["244", "123"])
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(torch.autograd.grad(found, features)[0], gradient, atol=1e-3, rtol=0)


def test_the_benchmarks_loss_prefers_what_the_export_hears(shared, read_speech):
    features = Fbank().extract(next(iter(read_speech.values()))[0], 16000)
    ((_, heard),) = Transducer(str(shared / "zipformer")).transcribe({"u": features})
    loss, batch = benchmark_loss(shared / "zipformer"), (torch.tensor(features)[None], torch.tensor([len(features)]))
    assert loss(*batch, [heard]) < 0.5 < 2 < loss(*batch, [" ".join(heard.split()[::-1])])
