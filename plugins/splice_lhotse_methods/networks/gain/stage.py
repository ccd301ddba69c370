"""A network that attenuates and does not invent."""

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from splice_lhotse import PipelineError
from splice_lhotse.numerics import TINY_VARIANCE
from splice_lhotse.plugin import (
    Array,
    Corpus,
    Layout,
    Mapping,
    Need,
    State,
    Utterance,
    find_layout,
    log,
    option,
    progress,
    warn,
)

from ...common.loudness import loudness_weights
from ..noise_bank import pauses, under_speech
from ..remix import Remixer
from .channel import level_matched
from .examples import FRAMES, Examples, open_excerpts
from .schedule import learning_rates

if TYPE_CHECKING:
    from .network import GainNetwork
    from .training import Loss

BATCH = 16
#: The updates that two hours of speech or more get. Less speech gets fewer, by its square root.
UPDATES, AMPLE_FRAMES = 4500, 720_000
#: If the recorded pairs would be met more often than this, more of the examples get fresh noise.
MOST_EPOCHS = 10
#: The cepstral loss learns its classes of speech from this many excerpts.
CLASS_EXCERPTS = 250
#: A corpus beyond this is sampled. Training would meet little of the rest.
MOST_FRAMES = 7_200_000


@dataclass
class Gain(Mapping):
    """A network that only turns mel bands down, and so keeps the observed detail of the speech.

    It suits neural recognisers, inside `blend`. Put no normaliser before it: from raw log-mel energies or
    cepstra, it remixes the corpus's noise into new training pairs. It needs torch to run.
    """

    name = "gain"
    channels: int = option(16, "channels of the finest convolutions", minimum=1, maximum=512)
    width: int = option(192, "channels of the layers that see whole frames", minimum=1, maximum=4096)
    layers: int = option(6, "such layers; their dilations run from 1 to 32, and repeat", minimum=1, maximum=64)
    updates: int = option(0, "training steps of 16 excerpts; 0 suits them to the data and the time", minimum=0)
    minutes: float = option(7.5, "with updates=0, a slow machine takes fewer to stay within this", minimum=0)
    learning_rate: float = option(0.012, "at its peak", minimum=0, maximum=1)
    remix: float = option(0.3, "the least share of examples that get fresh noise; 0 gives none", minimum=0, maximum=1)
    loss: Literal["spectral", "cepstral"] = option("spectral", "cepstral suits an HMM-GMM, and needs no blend")
    dry: float = option(
        0.3, "the share of the input that the spectral loss expects blend to leave in", minimum=0, maximum=0.9
    )
    pairs: bool = option(True, "false takes unrelated corpora, and learns from remixing alone")
    device: str = option("cpu", "where to train, such as cuda")
    precision: Literal["auto", "float32"] = option("auto", "auto trains in bfloat16 where the hardware is fast at it")

    def needs(self) -> set[Need]:
        return {Need.PAIRS if self.pairs else Need.CLEAN}

    def fit(self, corpus: Corpus) -> None:
        import torch

        from ..hardware import has_bfloat16, open_device
        from .training import train

        device = open_device(self.device, self.name)
        dtype = torch.bfloat16 if self.precision == "auto" and has_bfloat16(device) else torch.float32
        if not self.pairs:
            corpus = corpus.replace(available=corpus.available - {Need.PAIRS})
        known = find_layout(corpus)
        if known and self.pairs:
            corpus = corpus.map(functools.partial(level_matched, known))
        remixer = self._remixer(corpus, known)
        layout = known or _as_if_log_energies(corpus)
        speech = _at_most(corpus if self.pairs else corpus.clean_side(), MOST_FRAMES)
        updates = self.updates or _updates(speech.frames, layout)
        recorded = MOST_EPOCHS * speech.frames / (updates * BATCH * FRAMES) if self.pairs else 0
        network = self._build(layout, corpus.seed).to(device)
        with open_excerpts(speech, layout) as excerpts:
            fresh = max(self.remix, 1 - recorded)
            examples = Examples(excerpts, layout, remixer, fresh, np.random.default_rng(corpus.seed))
            rates = learning_rates(self.learning_rate, updates, math.inf if self.updates else 60 * self.minutes)
            shown = progress(rates, "Training the gain network", "updates", updates)
            train(network, examples.batches(BATCH), self._loss(network, examples), shown, dtype)
        weights = {name: each.cpu().contiguous().numpy() for name, each in network.state_dict().items()}
        self.device = "cpu"  # a model is stored without the machine that trained it
        self.restore({"layout": layout.state(), "weights": weights})

    def _remixer(self, corpus: Corpus, layout: Layout | None) -> Remixer | None:
        if self.pairs:
            noises = under_speech(corpus, layout) if layout and self.remix else []
            if layout and noises:
                return Remixer.build(corpus, layout, noises)
            log.info("The gain network trains on the recorded pairs alone.")
            return None
        if layout is None:
            raise PipelineError(
                "gain(pairs=false) needs raw log-mel energies or MFCCs. Put no normaliser before it, "
                "and name the features' front end with --frontend."
            )
        return Remixer.build(corpus, layout, pauses(corpus, layout, loudness_weights(corpus)))

    def _loss(self, network: "GainNetwork", examples: Examples) -> "Loss":
        import torch

        from .losses import CepstralLoss, spectral_loss

        if self.loss == "cepstral":
            _, clean = next(examples.batches(min(CLASS_EXCERPTS, math.ceil(examples.excerpts.edges[-1] / FRAMES))))
            return CepstralLoss(torch.from_numpy(clean), examples.rng).to(network.matrix.device)
        bands = network.to_bands
        return lambda outputs, clean, noisy: spectral_loss(bands(outputs), bands(clean), bands(noisy), self.dry)

    def _build(self, layout: Layout, seed: int = 0) -> "GainNetwork":
        import torch

        from .network import GainNetwork

        with torch.random.fork_rng([]):  # the caller's random numbers are not ours to change
            torch.default_generator.manual_seed(seed)
            network: Any = GainNetwork(layout, self.channels, self.width, self.layers)
        return network.to(memory_format=torch.channels_last)

    def apply(self, utterance: Utterance) -> Array:
        import torch

        with torch.no_grad(), torch.autocast("cpu", enabled=False):
            return self.network(torch.tensor(utterance.features)[None])[0].numpy()

    def state(self) -> State:
        weights = {name: each.numpy() for name, each in self.network.state_dict().items()}
        return {"layout": self.network.layout.state(), "weights": weights}

    def restore(self, state: State) -> None:
        import torch

        self.network = self._build(Layout(**state["layout"])).float().requires_grad_(False)
        try:
            self.network.load_state_dict({name: torch.tensor(each) for name, each in state["weights"].items()})
        except RuntimeError as error:
            raise ValueError("the weights do not suit the options of gain") from error


def _as_if_log_energies(corpus: Corpus) -> Layout:
    """A layout for unknown features, on the scale that gives them the spread of speech."""
    warn(
        "gain does not know how these features relate to mel bands, so it treats each as a log energy and only "
        "ever lowers it. Name their front end with --frontend, and put no normaliser before gain."
    )
    variance = corpus.clean_side().sample(20_000).astype(float).var(axis=0).mean()
    return Layout(corpus.dim, scale=math.sqrt(variance + TINY_VARIANCE) / 3.5)


def _at_most(corpus: Corpus, frames: int) -> Corpus:
    return corpus if corpus.frames <= frames else corpus.subset(math.ceil(corpus.sum(len) * frames / corpus.frames))


def _updates(frames: int, layout: Layout) -> int:
    cheapness = min(1.25, 80 / len(layout.inverse))  # the cost of a step follows the bands
    return max(50, round(UPDATES * cheapness * min(1, math.sqrt(frames / AMPLE_FRAMES))))
