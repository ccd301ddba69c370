"""A small network that learns from the recogniser what a site's features should have been."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from splice_lhotse import PipelineError
from splice_lhotse.plugin import (
    Array,
    Chain,
    Corpus,
    EachChunk,
    Need,
    Pipeline,
    SideBySide,
    State,
    Stream,
    Utterance,
    Wrapper,
    find_layout,
    option,
)

if TYPE_CHECKING:
    from .network import AdapterModule, Head

#: A feature that never varies is still given this deviation.
LEAST_DEVIATION = 1e-3


@dataclass
class Adapter(Wrapper):
    """A small network that learns from transcripts, through the recogniser's loss. It may add as well as take away.

    It starts as the identity, or as its inner pipeline, whose output it corrects. It needs torch to run.
    """

    name = "adapter"
    default_inner = ""
    width: int = option(128, "channels of its layers", minimum=1, maximum=2048)
    layers: int = option(4, "how many residual layers, whose dilations run from 1 to 16", minimum=0, maximum=32)
    lookahead: int = option(17, "the most frames that it may see ahead; --streaming lowers it", minimum=0, maximum=200)
    strength: float = option(1.0, "0 gives the input, and 1 the whole change", minimum=0, maximum=1)
    updates: int = option(0, "training steps, of about 30 seconds of speech; 0 suits them to the time", minimum=0)
    minutes: float = option(7.5, "the time limit for training, if updates is 0", minimum=0)
    learning_rate: float = option(0.01, "the learning rate at its peak", minimum=0, maximum=1)
    inner_rate: float = option(
        0.15, "the share of that rate at which a gain network inside is trained on; 0 leaves it", minimum=0, maximum=1
    )
    device: str = option("cpu", "where to train, such as cuda")

    def wrap(self, inner: Pipeline) -> None:
        if inner.normalises():
            raise PipelineError("adapter sets its inner output beside its input. Put normalisers before it.")
        super().wrap(inner)

    def needs(self) -> set[Need]:
        return self.inner.needs() | {Need.LOSS}

    def fit(self, corpus: Corpus) -> None:
        from . import training

        super().fit(corpus)
        if corpus.lookahead is not None:
            self.lookahead = max(0, min(self.lookahead, corpus.lookahead - self.inner.frames_ahead()))
        self.site = _site(corpus)
        self.head = self._new_head(corpus.seed)
        training.train(self, corpus)
        self.device = "cpu"  # a model is stored without the machine that trained it
        self.restore(self.state())

    def _new_head(self, seed: int = 0) -> "Head":
        from ..seeding import seeded
        from .network import Head

        with seeded(seed):
            head = Head(self.site, self.width, self.layers, self.lookahead).float()
        return head.eval()

    def apply(self, utterance: Utterance) -> Array:
        from splice_lhotse.nn import ModuleStream

        return ModuleStream(self.head).finish(side_by_side(utterance.features, self.inner.apply(utterance)))

    def frames_ahead(self) -> int:
        """Before fitting, the least that it can do with."""
        return self.inner.frames_ahead() + (self.head.delay if hasattr(self, "head") else 0)

    def open_stream(self) -> Stream:
        from splice_lhotse.nn import ModuleStream

        return Chain(SideBySide(side_by_side, EachChunk(), self.inner.open_stream()), ModuleStream(self.head))

    def to_module(self) -> "AdapterModule":
        from .network import AdapterModule

        return AdapterModule(self.inner.to_module(), copy.deepcopy(self.head))

    def with_strength(self, strength: float) -> "Adapter":
        changed = copy.copy(self)
        changed.head = copy.copy(self.head)
        changed.strength = changed.head.strength = strength
        return changed

    def state(self) -> State:
        weights = {name: tensor.half().cpu().numpy() for name, tensor in self.head.state_dict().items()}
        return {**super().state(), "site": self.site, "weights": weights}

    def restore(self, state: State) -> None:
        import torch

        super().restore(state)
        self.site = state["site"]
        self.head = self._new_head().requires_grad_(False)
        self.head.strength = self.strength
        try:
            self.head.load_state_dict({name: torch.tensor(array) for name, array in state["weights"].items()})
        except RuntimeError as error:
            raise ValueError("the weights do not suit the options of adapter") from error


def side_by_side(features: Array, guess: Array) -> Array:
    return np.hstack([features, guess])


def _site(corpus: Corpus) -> dict[str, Array]:
    frames, layout = corpus.sample(50_000), find_layout(corpus)
    louder = np.zeros(corpus.dim)
    if layout and layout.logarithmic:
        louder = layout.matrix.sum(axis=1) / np.linalg.norm(layout.matrix.sum(axis=1))
    site = {"mean": frames.mean(axis=0), "deviation": frames.std(axis=0) + LEAST_DEVIATION, "louder": louder}
    return {name: array.astype(np.float32) for name, array in site.items()}
