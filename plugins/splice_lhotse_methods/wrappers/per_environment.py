"""One model for each environment, chosen by likelihood (Droppo et al. 2001, section 2.4; Du et al., section 2.3)."""

import copy
from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np

from splice_lhotse import PipelineError
from splice_lhotse.hmm import StateModels
from splice_lhotse.numerics import DiagGMM
from splice_lhotse.plugin import (
    Array,
    Corpus,
    EachChunk,
    Need,
    Pipeline,
    SideBySide,
    State,
    Stream,
    Utterance,
    Wrapper,
    log,
    option,
    train_gmm,
)

from ..common.loudness import loudness_weights, quiet_and_loud
from ..common.running import FadingMean
from .smooth import low_pass

MAX_ENVIRONMENTS = 256


def _only(corpus: Corpus, environment: str) -> Corpus:
    return corpus.filter(lambda utterance: utterance.environment == environment)


@dataclass
class PerEnvironment(Wrapper):
    """Fit the inner pipeline once for each environment, and use the one whose GMM best explains the input.

    Labels are used only in fitting. Without them, utterances are clustered by their quietest frames.
    """

    name = "per-environment"
    select: Literal["utterance", "frame"] = option(
        "utterance", "whether to choose the environment once for each utterance, or anew at each frame"
    )
    memory: float = option(
        0.95,
        "with select=frame, the share of an environment's score that carries over to the next frame",
        minimum=0,
        maximum=0.999,
    )
    components: int = option(32, "Gaussians in each environment's selection GMM", minimum=1, maximum=1024)
    labels: Literal["auto", "cluster"] = option(
        "auto", "auto uses the given labels if every utterance has one; otherwise the noises are clustered"
    )
    clusters: int = option(8, "environments to find when clustering", minimum=1, maximum=MAX_ENVIRONMENTS)
    causal: bool = option(False, "with select=frame, smooth past scores alone, so that the stage can stream")

    def fit(self, corpus: Corpus) -> None:
        if self.labels == "cluster" or Need.ENVIRONMENTS not in corpus.available:
            corpus = self._clustered(corpus)
        counts = corpus.sum(lambda utterances: dict(Counter(str(utterance.environment) for utterance in utterances)))
        if len(counts) > MAX_ENVIRONMENTS:
            raise PipelineError(
                f"{len(counts)} environments are too many to model apart. Use coarser labels, or labels=cluster."
            )
        self.names, self.models, gmms = sorted(counts), [], []
        log.info(
            "Fitting %d environments of %d to %d utterances.", len(counts), min(counts.values()), max(counts.values())
        )
        for name in self.names:
            with _only(corpus, name).stored() as part:
                gmms.append(train_gmm(part, min(self.components, max(1, part.frames // 100)), 4))
                self.models.append(copy.deepcopy(self.inner))
                self.models[-1].fit(part)
        self.selector = StateModels(tuple(gmms))
        self.inner = Pipeline.parse(str(self.models[0]))  # a stage may settle its options as it fits

    def _clustered(self, corpus: Corpus) -> Corpus:
        from scipy.cluster.vq import kmeans, vq

        weights = loudness_weights(corpus)

        def noise(utterance: Utterance) -> Array:
            return quiet_and_loud(utterance.features, weights)[:1]

        noises = np.concatenate(
            corpus.sum(lambda utterances: [np.concatenate([noise(utterance) for utterance in utterances])])
        )
        count = max(1, min(self.clusters, len(noises) // 5))
        rng = np.random.default_rng(corpus.seed)
        centres, _ = kmeans(rng.permutation(noises)[:20_000], count, seed=rng)
        log.info("Clustering the utterances by their noise.")
        return corpus.map(
            lambda utterance: utterance.replace(environment=f"cluster-{vq(noise(utterance), centres)[0][0]}")
        )

    def choose(self, utterance: Utterance) -> Array:
        """The index of the environment: (1,) for the utterance, or (T,)."""
        scores = self.selector.log_likelihoods(utterance.features)
        if self.select == "utterance":
            return scores.sum(axis=0, keepdims=True, dtype=float).argmax(axis=1)
        return (FadingMean(self.memory).push(scores) if self.causal else low_pass(scores, self.memory)).argmax(axis=1)

    def apply(self, utterance: Utterance) -> Array:
        chosen = self.choose(utterance)
        result = np.array(self.models[chosen[0]].apply(utterance))
        for index in set(chosen.tolist()) - {chosen[0]}:
            result[chosen == index] = self.models[index].apply(utterance)[chosen == index]
        return result

    def apply_clean(self, utterance: Utterance) -> Array:
        if not self.inner.normalises():
            return utterance.target
        return self.models[np.bincount(self.choose(utterance)).argmax()].apply_clean(utterance)

    def frames_ahead(self) -> int:
        if self.select != "frame" or not self.causal:
            raise PipelineError(
                "'per-environment' cannot stream while its choice looks at later frames. "
                "Use per-environment(select=frame, causal=true)."
            )
        return max(model.frames_ahead() for model in getattr(self, "models", [self.inner]))

    def open_stream(self) -> Stream:
        mean = FadingMean(self.memory)

        def likeliest(frames: Array, *outputs: Array) -> Array:
            chosen = mean.push(self.selector.log_likelihoods(frames)).argmax(axis=1)
            return np.stack(outputs)[chosen, np.arange(len(frames))]

        return SideBySide(likeliest, EachChunk(), *(model.open_stream() for model in self.models))

    def adapt(self, corpus: Corpus) -> "PerEnvironment":
        adapted = copy.copy(self)
        adapted.models = [model.adapt(corpus) for model in self.models]
        return adapted

    def state(self) -> State:
        parts = zip(self.names, self.selector.gmms, self.models, strict=True)
        return {
            "environments": [
                {"name": name, "gmm": gmm.state(), "inner": model.state(), "pipeline": str(model)}
                for name, gmm, model in parts
            ]
        }

    def restore(self, state: State) -> None:
        parts = state["environments"]
        self.names = [part["name"] for part in parts]
        self.models = [Pipeline.parse(part["pipeline"]) for part in parts]
        self.selector = StateModels(tuple(DiagGMM(**part["gmm"]) for part in parts))
        for model, part in zip(self.models, parts, strict=True):
            model.restore(part["inner"])
