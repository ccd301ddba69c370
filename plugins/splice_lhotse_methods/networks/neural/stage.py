"""A small convolutional network, trained with torch and applied with NumPy alone."""

import zlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from splice_lhotse import PipelineError
from splice_lhotse.numerics import add_deltas, time_mean
from splice_lhotse.plugin import (
    Array,
    Corpus,
    Mapping,
    Need,
    State,
    Utterance,
    find_layout,
    is_added_noise,
    log,
    option,
    warn,
)

from ...common.level import Level
from ...common.loudness import loudness_weights
from ..noise_bank import pauses
from ..remix import Remixer
from .batches import Remix, batches, held_out_batches, remixed, shuffled
from .network import Spaces, forward

if TYPE_CHECKING:
    from splice_lhotse.nn import StageModule

#: Updates for a million frames. They grow with the square root of the data, up to ten times this.
UPDATES = 4500
#: Without pairs, this share of the clean speech gets noise. The rest teaches the network to leave it alone.
INVENTED_NOISY = 0.9
#: Frames mirrored at each end, since training rarely shows the network an edge.
MARGIN = 24
#: A recording of more frames counts as several utterances, for holding some out and for learning their levels.
LONGEST = 2000


@dataclass
class Neural(Mapping):
    """A dilated convolutional network that sees about 0.7 s of speech and a summary of the utterance.

    It works on mean-normalised features, and returns them at the clean side's level. Put no normaliser
    before it: from raw log-mel energies or cepstra, it remixes the corpus's noise into new training pairs.
    """

    name = "neural"
    streaming_twin = "gain(loss=cepstral)"
    width: int = option(192, "channels in each layer", minimum=1, maximum=4096)
    layers: int = option(5, "hidden layers; their dilations run 1, 2, 4, 8, and repeat", minimum=1, maximum=64)
    updates: int = option(0, "training steps of 2,560 frames; 0 suits them to the data and the hardware", minimum=0)
    learning_rate: float = option(0.006, "the learning rate at its peak", minimum=0, maximum=1)
    remix: float = option(0.75, "the share of examples that get fresh noise", minimum=0, maximum=1)
    pairs: bool = option(True, "false takes unrelated corpora, and learns from remixing alone")
    device: str = option("cpu", "where to train, such as cuda")
    precision: Literal["auto", "float32"] = option("auto", "auto trains in bfloat16 where the hardware is fast at it")

    def needs(self) -> set[Need]:
        return {Need.PAIRS if self.pairs else Need.CLEAN}

    def dilations(self) -> list[int]:
        return [2 ** (layer % 4) for layer in range(self.layers)]

    def fit(self, corpus: Corpus) -> None:
        from ..hardware import open_device
        from . import training

        open_device(self.device, self.name)
        corpus = corpus.pieces(LONGEST)
        rng = np.random.default_rng(corpus.seed)
        loudness = loudness_weights(corpus.clean_side())
        if not self.pairs:
            corpus = corpus.replace(available=corpus.available - {Need.PAIRS})
        remix = remix_for(corpus, loudness) if self.remix or not self.pairs else None
        if not self.pairs:
            corpus = _invented_pairs(corpus, remix)
        elif self.remix and remix is None:
            log.info("The pairs do not look like added noise in raw log energies, so they are not remixed.")
        self.spaces = Spaces.fit(corpus, loudness)
        train, held = corpus.hold_out(0.05, 100)
        stream = shuffled(train if self.pairs else train.map(Utterance.clean_side), rng)
        if remix:
            stream = remixed(stream, remix, self.remix if self.pairs else INVENTED_NOISY, rng)
        self.weights = training.train(
            self,
            corpus.dim,
            training.Loss(self.spaces.steadiness, self._clean_sample(corpus), rng),
            batches(stream, self.spaces),
            held_out_batches(held if held.frames else train, self.spaces),
            self._updates(corpus),
            corpus,
        )
        self.device = "cpu"  # a model is stored without the machine that trained it
        self.level = Level.fit(corpus, self._shape, loudness)

    def _updates(self, corpus: Corpus) -> int:
        return self.updates or max(100, round(UPDATES * min(10, np.sqrt(corpus.frames / 1e6))))

    def _clean_sample(self, corpus: Corpus) -> Array:
        """(N, 3, D): whitened clean frames, with their deltas."""
        whitener = self.spaces.whitener
        sample = corpus.sample(
            40_000, lambda utterance: add_deltas((utterance.target - time_mean(utterance.target)) @ whitener)
        )
        return sample.reshape(len(sample), 3, -1)

    def _shape(self, features: Array) -> Array:
        frames, summary = self.spaces.inputs(features)
        padded = np.pad(frames, ((MARGIN, MARGIN), (0, 0)), "reflect")
        result = forward(self.weights, self.dilations(), padded, summary)[MARGIN:-MARGIN] @ self.spaces.out_of
        return result - time_mean(result)

    def apply(self, utterance: Utterance) -> Array:
        return self.level(utterance.features, self._shape(utterance.features))

    def to_module(self) -> "StageModule":
        from .module import NeuralModule

        return NeuralModule(self.spaces, self.weights, self.dilations(), MARGIN, self.level)

    def state(self) -> State:
        return {"spaces": self.spaces.state(), "weights": self.weights, "level": self.level.state()}

    def restore(self, state: State) -> None:
        self.spaces = Spaces(**state["spaces"])
        self.weights = state["weights"]
        self.level = Level(**state["level"])


def remix_for(corpus: Corpus, loudness: Array) -> Remix | None:
    """None if the features' layout is unknown, or the damage is not added noise."""
    layout = find_layout(corpus)
    if layout is None and not corpus.normalised and Need.PAIRS not in corpus.available:
        layout = find_layout(corpus, guess=True)
        warn(f"The features' layout is unknown, so noise is mixed in as if they were {layout}. Prefer pairs.")
    if layout is None or (Need.PAIRS in corpus.available and not is_added_noise(corpus, layout)):
        return None
    remixer = Remixer.build(corpus, layout, pauses(corpus, layout, loudness))
    return lambda features, rng: layout.from_bands(remixer(layout.to_bands(features), rng))


def _invented_pairs(corpus: Corpus, remix: Remix | None) -> Corpus:
    """The clean speech, mostly with noise from the pauses of the noisy speech."""
    if remix is None:
        raise PipelineError("neural(pairs=false) needs raw log energies or cepstra. Put no normaliser before it.")
    seed = corpus.seed

    def invent(utterance: Utterance) -> Utterance:
        rng = np.random.default_rng([seed, zlib.crc32(utterance.id.encode())])
        return utterance.replace(features=remix(utterance.target, rng)) if rng.random() < INVENTED_NOISY else utterance

    return corpus.clean_side().map(invent)
