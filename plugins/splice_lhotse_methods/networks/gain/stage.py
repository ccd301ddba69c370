"""A network that scales what it hears, and does not invent."""

import copy
import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import splice_lhotse as sl
from splice_lhotse import ModelError, PipelineError
from splice_lhotse.numerics import TINY_VARIANCE
from splice_lhotse.plugin import (
    Array,
    Corpus,
    Filterbank,
    Layout,
    Mapping,
    Need,
    State,
    Utterance,
    find_layout,
    log,
    option,
    warn,
)

from ..training.pairs import FRAMES
from .inference import GainStream, Weights
from .pretrained import BUILTIN, MENDING, filterbank_of, misfit
from .timing import TIME_STRIDE, delay_of

if TYPE_CHECKING:
    from .estimator import Estimator
    from .network import GainNetwork

#: A pretrained network gets this share of the learning rate, so that it keeps what it knows.
FINE_TUNING = 0.15
#: The options that a network's weights depend on.
SIZES = ("channels", "width", "layers", "lookahead", "raises")


@dataclass
class Gain(Mapping):
    """A network that gives each mel band a gain, and so keeps the observed detail of the speech.

    It suits neural recognisers, inside `blend`. Put no normaliser before it: from raw log-mel energies or
    cepstra, it remixes the corpus's noise into new training pairs. It needs torch only to train.
    """

    name = "gain"
    start: str = option(
        "auto",
        "a model to go on from, or none; if the features and the sizes suit it, auto takes builtin:speech, "
        "or with raises=true builtin:speech-2",
    )
    channels: int = option(32, "channels of the convolutions", minimum=1, maximum=512)
    width: int = option(224, "channels of the layers that see whole frames", minimum=1, maximum=4096)
    layers: int = option(
        8, "how many layers see whole frames; their dilations run from 1 to 32, and repeat", minimum=1, maximum=64
    )
    lookahead: int = option(16, "the most frames that it may see ahead", minimum=7, maximum=FRAMES // 2)
    raises: bool = option(False, "true lets it raise bands as well, to mend a channel")
    updates: int = option(
        0,
        "training steps, of 16 excerpts or of some whole utterances; 0 suits them to the data and the time",
        minimum=0,
    )
    minutes: float = option(
        7.5,
        "the time limit for training, if updates is 0; a limit of 0 leaves the pretrained network as it is",
        minimum=0,
    )
    learning_rate: float = option(
        0.012, "the learning rate at its peak; a pretrained network gets 15% of it", minimum=0, maximum=1
    )
    remix: float = option(0.3, "the least share of examples that get fresh noise; 0 gives none", minimum=0, maximum=1)
    loss: Literal["spectral", "cepstral", "recogniser"] = option(
        "spectral",
        "spectral suits a neural recogniser, inside blend; cepstral suits an HMM-GMM, without it; "
        "recogniser learns from transcripts, and needs no clean speech",
    )
    dry: float = option(0.3, "the share of the input that the loss expects blend to leave in", minimum=0, maximum=0.9)
    pairs: bool = option(True, "false takes unrelated corpora, and learns from remixing alone")
    device: str = option("cpu", "where to train, such as cuda")
    precision: Literal["auto", "float32"] = option("auto", "auto trains in bfloat16 where the hardware is fast at it")

    def needs(self) -> set[Need]:
        if not (self.updates or self.minutes):
            return set()
        if self.loss == "recogniser":
            return {Need.LOSS}
        return {Need.PAIRS if self.pairs else Need.CLEAN}

    @property
    def takes_teacher(self) -> bool:
        return bool(self.needs() - {Need.LOSS})

    def fit(self, corpus: Corpus) -> None:
        from .network import GainNetwork

        if not self.pairs:
            corpus = corpus.replace(available=corpus.available - {Need.PAIRS})
        known = find_layout(corpus)
        start = self._starting_point(known)
        if start is None and not self.needs():
            raise PipelineError("gain(minutes=0) needs a pretrained network. Give it some minutes to train one.")
        layout = known or _as_if_log_energies(corpus)
        estimator = start.estimator if start else self._new_estimator(len(layout.inverse), corpus.seed)
        network = GainNetwork(layout, estimator, start.trained_on if start else None)
        if self.needs():
            self._train(network, corpus, known, self.learning_rate * (FINE_TUNING if start else 1))
        self.device = "cpu"  # a model is stored without the machine that trained it
        self.adopt(network)

    def adopt(self, network: "GainNetwork") -> None:
        """Take the weights of a trained network, such as one that `to_module` gave."""
        # Half precision halves the file, and is finer than the arithmetic of training.
        tensors = network.estimator.state_dict()
        halves = {name: tensor.cpu().half().contiguous().numpy() for name, tensor in tensors.items()}
        self.layout, self.own = network.layout, network.own
        self.weights = Weights(halves, self.layers, self.lookahead)

    def _starting_point(self, layout: Layout | None) -> "GainNetwork | None":
        """A pretrained network, whose sizes this stage takes over."""
        has_own_sizes = any(getattr(self, name) != getattr(Gain(raises=self.raises), name) for name in SIZES)
        if self.start == "none" or (self.start == "auto" and (has_own_sizes or misfit(layout, Filterbank()))):
            self.start = "none"
            return None
        if self.start == "auto":
            self.start = MENDING if self.raises else BUILTIN
        source = next((stage for stage in sl.load(self.start).pipeline.components() if isinstance(stage, Gain)), None)
        if source is None:
            raise PipelineError(f"gain cannot start from {self.start}, which has no such network. Write start=none.")
        if reason := source._misfit(layout):
            raise PipelineError(f"gain cannot start from {self.start}: {reason}. Write start=none.")
        for name in SIZES:
            setattr(self, name, getattr(source, name))
        log.info("The gain network starts from %s.", self.start)
        return source.to_module()

    def _misfit(self, layout: Layout | None) -> str | None:
        return misfit(layout, self.own or filterbank_of(self.layout))

    def _new_estimator(self, bands: int, seed: int = 0) -> "Estimator":
        from ..seeding import seeded
        from .estimator import Estimator

        with seeded(seed):
            return Estimator(bands, self.channels, self.width, self.layers, self.lookahead, self.raises).float()

    def _train(self, network: "GainNetwork", corpus: Corpus, known: Layout | None, peak_rate: float) -> None:
        from ..hardware import open_device
        from . import from_pairs, from_transcripts

        device = open_device(self.device, self.name)
        network.to(device).requires_grad_()
        if self.loss == "recogniser":
            from_transcripts.train(self, network, corpus, peak_rate)
        else:
            from_pairs.train(self, network, corpus, known, peak_rate, device)

    def apply(self, utterance: Utterance) -> Array:
        return self.open_stream().finish(utterance.features)

    def frames_ahead(self) -> int:
        return delay_of(self.layers, self.lookahead) + TIME_STRIDE - 1

    def open_stream(self) -> GainStream:
        return GainStream(self.weights, self.layout, self.own)

    def to_module(self) -> "GainNetwork":
        import torch

        from .network import GainNetwork

        estimator = self._new_estimator(self._bands()).requires_grad_(False)
        estimator.load_state_dict({name: torch.tensor(array) for name, array in self.weights.stored.items()})
        return GainNetwork(self.layout, estimator, self.own)

    def with_layout(self, layout: Layout) -> "Gain":
        if reason := self._misfit(layout):
            raise ModelError(
                f"The pretrained network cannot serve these features: {reason}. "
                "Apply it to the audio, with wav:FOLDER or --recogniser-takes audio."
            )
        moved = copy.copy(self)
        moved.layout, moved.own = layout, self.own or filterbank_of(self.layout)
        return moved

    def _bands(self) -> int:
        return self.own.count if self.own else len(self.layout.inverse)

    def state(self) -> State:
        own = self.own and dataclasses.asdict(self.own)
        return {"layout": self.layout.state(), "filterbank": own, "weights": self.weights.stored}

    def restore(self, state: State) -> None:
        self.layout = Layout(**state["layout"])
        self.own = state["filterbank"] and Filterbank(**state["filterbank"])
        self.weights = Weights(state["weights"], self.layers, self.lookahead)
        if not self.weights.suit(self._bands(), self.channels, self.width, self.raises):
            raise ValueError("the weights do not suit the options of gain")


def _as_if_log_energies(corpus: Corpus) -> Layout:
    """A layout for unknown features, on the scale that gives them the spread of speech."""
    warn(
        "gain does not know how these features relate to mel bands, so it treats each as a log energy and only "
        "ever lowers it. Name their front end with --frontend, and put no normaliser before gain."
    )
    variance = corpus.clean_side().sample(20_000).astype(float).var(axis=0).mean()
    return Layout(corpus.dim, scale=math.sqrt(variance + TINY_VARIANCE) / 3.5)
