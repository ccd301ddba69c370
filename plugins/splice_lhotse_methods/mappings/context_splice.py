"""SPLICE on a window of frames, with discriminative regions, after Suzuki et al. (2013)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from splice_lhotse.numerics import (
    TINY_VARIANCE,
    DiagGMM,
    Moments,
    PiecewiseLinear,
    add_deltas,
    regress,
    spans,
    stack_frames,
    time_mean,
)
from splice_lhotse.plugin import Array, Corpus, Mapping, State, Utterance, option, train_gmm

from ..common.level import Level
from ..common.loudness import loudness_weights, quiet_and_loud

if TYPE_CHECKING:
    from splice_lhotse.nn import StageModule

OFFSETS = (-12, -8, -5, -3, -1, 0, 1, 3, 5, 8, 12)
#: Regions regress on at most this many inputs, since their statistics grow with its square.
MOST_INPUTS = 160
#: The fewest frames that justify a region, or a class of clean speech.
FRAMES_PER_REGION = 500
UTTERANCES_PER_DIM = 4


@dataclass
class ContextSplice(Mapping):
    """Ridge regression from a window of frames and a noise estimate, in regions that tell speech sounds apart.

    It works on mean-normalised features, and returns them at the clean side's level.
    """

    name = "context-splice"
    streaming_twin = "gain or splice"
    components: int = option(256, "how many regions there are; little data gets fewer", minimum=1, maximum=1024)
    classes: int = option(256, "Gaussians of clean speech that label the frames for LDA", minimum=2, maximum=4096)
    lda: int = option(39, "dimensions of the space that the regions divide", minimum=1, maximum=MOST_INPUTS)
    prior: float = option(
        300.0, "how strongly a region's map is drawn towards the global one, as a number of frames", minimum=0
    )
    iterations: int = option(6, "how many passes of EM train the Gaussians", minimum=0)

    def _windows(self, features: Array) -> Iterator[tuple[slice, Array]]:
        """Blocks of (B, 12D) inputs: the neighbours, then the noise, all less the utterance's mean."""
        centred = features - time_mean(features)
        noise = quiet_and_loud(centred, self.loudness)[0]
        for span in spans(len(features), 8192):
            stack = stack_frames(centred, OFFSETS, span)
            yield span, np.hstack([stack, np.broadcast_to(noise, (len(stack), len(noise)))])

    def _project(self, features: Array, matrix: Array) -> Array:
        return np.concatenate([window @ matrix for _, window in self._windows(features)])

    def fit(self, corpus: Corpus) -> None:
        self.loudness = loudness_weights(corpus)
        most = max(1, corpus.frames // FRAMES_PER_REGION)
        centred = corpus.map(lambda utterance: utterance.replace(clean=utterance.target - time_mean(utterance.target)))
        with centred.map(lambda utterance: Utterance(utterance.id, add_deltas(utterance.target))).stored() as speech:
            classes = train_gmm(speech, min(self.classes, 4 * most), 2)
        self._fit_projections(centred, classes)
        with centred.map(
            lambda utterance: Utterance(utterance.id, self._project(utterance.features, self.regions))
        ).stored() as projected:
            gmm = train_gmm(projected, min(self.components, most), self.iterations)

        def moments(utterances: list[Utterance]) -> Moments:
            both = np.hstack([self.regions, self.inputs])
            rows = np.concatenate(
                [np.hstack([self._project(utterance.features, both), utterance.target]) for utterance in utterances]
            )
            values = rows[:, gmm.dim :]
            return Moments.of(gmm, rows[:, : gmm.dim], values, values.mean(axis=0))

        slopes, offsets = regress(centred.sum(moments, "Estimating transforms"), self.inputs.shape[1], self.prior)
        self.map = PiecewiseLinear(gmm, offsets, slopes.astype(np.float32))
        self.level = Level.fit(corpus, self._shape, self.loudness)

    def _fit_projections(self, corpus: Corpus, classes: DiagGMM) -> None:
        """LDA of the windows for the regions and, if windows are wide, the directions to regress on."""
        from scipy.linalg import eigh

        def sums(utterances: list[Utterance]) -> tuple[Array, Array]:
            size = (len(OFFSETS) + 2) * classes.dim // 3 + 1
            products, by_class = np.zeros((size, size)), np.zeros((len(classes), size))
            for utterance in utterances:
                labelled = add_deltas(utterance.target)
                for span, window in self._windows(utterance.features):
                    rows = np.column_stack([window, utterance.target[span], np.ones(len(window), np.float32)])
                    products += rows.T @ rows
                    by_class += classes.collect(labelled[span], rows)
            return products, by_class

        products, by_class = corpus.sum(sums, "Finding discriminant directions")
        width, overall = len(products) - corpus.dim - 1, Moments(products[None])
        # Each utterance gives one noise estimate, so a handful of them would only be learned by heart.
        used = width if corpus.sum(len) >= UTTERANCES_PER_DIM * corpus.dim else width - corpus.dim
        scatter, counts = overall.scatters()[0], by_class[:, -1:] + 1e-9
        ridge = 1e-4 * np.diag(scatter)[:used] + TINY_VARIANCE * counts.sum()
        total = scatter[:used, :used] + np.diag(ridge)
        centres = by_class[:, :used] / counts - overall.means()[0, :used]
        directions = eigh((counts * centres).T @ centres, total)[1][:, ::-1] * np.sqrt(counts.sum())
        regions = directions[:, : min(self.lda, max(1, len(classes) - 1))]
        inputs = np.eye(used)
        if used > MOST_INPUTS:  # the global regression's own estimate, then the most discriminant directions
            estimate = np.linalg.solve(total, scatter[:used, width:])
            inputs = np.hstack([estimate, directions[:, : max(0, MOST_INPUTS - corpus.dim)]])
        self.regions, self.inputs = (
            np.pad(matrix, ((0, width - used), (0, 0))).astype(np.float32) for matrix in (regions, inputs)
        )

    def _shape(self, features: Array) -> Array:
        result = np.concatenate(
            [self.map(stack @ self.regions, stack @ self.inputs) for _, stack in self._windows(features)]
        )
        return result - time_mean(result)

    def apply(self, utterance: Utterance) -> Array:
        return self.level(utterance.features, self._shape(utterance.features))

    def to_module(self) -> "StageModule":
        from .torch_mappings import ContextModule

        return ContextModule(OFFSETS, self.regions, self.inputs, self.map, self.level)

    def state(self) -> State:
        return {"regions": self.regions, "inputs": self.inputs, "map": self.map.state(), "level": self.level.state()}

    def restore(self, state: State) -> None:
        self.regions, self.inputs = state["regions"], state["inputs"]
        self.map = PiecewiseLinear.from_state(state["map"])
        self.level = Level(**state["level"])
        self.loudness = self.level.loudness
