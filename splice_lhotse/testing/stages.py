"""What every stage promises."""

import pickle
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.pipeline import Pipeline
from ..core.stage import HasModule
from ..errors import PipelineError, SpliceWarning
from ..jobs.fitting.fit import fit
from ..models.model import Model, load
from ..numerics import Array
from ..utterances.utterance import Need
from .checks import run_checks
from .toy import toy_corpus


@dataclass
class _Trial:
    pipeline: str
    corpus: dict[str, Any]
    model: Model
    features: Array

    def run(self, model: Model, features: Array) -> Array:
        noise = next(iter(self.corpus["noise"].values()))
        return model.apply(features, noise=np.resize(noise, features.shape))

    def expect_same(self, other: Model) -> None:
        # Not to the last bit: products round differently when an array comes back in another memory order.
        np.testing.assert_allclose(self.run(other, self.features), self.run(self.model, self.features), atol=1e-3)


def _keeps_shape_and_stays_finite(trial: _Trial) -> None:
    constant_column = trial.features.copy()
    constant_column[:, 1] = 3
    silence = np.zeros_like(trial.features)
    for features in (trial.features, trial.features[:1], trial.features[:2], constant_column, silence, silence - 15.9):
        result = trial.run(trial.model, features)
        np.testing.assert_equal((result.shape, result.dtype), (features.shape, np.dtype(np.float32)))


def _leaves_its_input_alone(trial: _Trial) -> None:
    features = trial.features.copy()
    trial.run(trial.model, features)[:] = 0
    np.testing.assert_array_equal(features, trial.features)


def _keeps_no_memory_between_utterances(trial: _Trial) -> None:
    inputs = [trial.features, trial.features[::-1] + 1, trial.features[5:]] * 3
    alone = [trial.run(trial.model, utterance) for utterance in inputs[:3]] * 3
    with ThreadPoolExecutor(3) as pool:
        for result, expected in zip(
            pool.map(lambda utterance: trial.run(trial.model, utterance), inputs[::-1]), alone[::-1], strict=True
        ):
            np.testing.assert_allclose(result, expected, atol=1e-4)


def _fits_the_same_from_the_same_seed(trial: _Trial) -> None:
    trial.expect_same(fit(trial.pipeline, **trial.corpus))


def _saves_and_reloads(trial: _Trial) -> None:
    with tempfile.TemporaryDirectory() as folder:
        trial.model.save(Path(folder, "model"))
        trial.expect_same(load(Path(folder, "model")))


def _pickles(trial: _Trial) -> None:
    trial.expect_same(pickle.loads(pickle.dumps(trial.model)))


def _fits_on_constant_columns(trial: _Trial) -> None:
    keep = np.arange(trial.features.shape[1]) != 1
    flat = {side: {id: matrix * keep for id, matrix in trial.corpus[side].items()} for side in ("noisy", "clean")}
    trial.run(fit(trial.pipeline, **{**trial.corpus, **flat}), trial.features)


def _streams_the_numbers_of_apply(trial: _Trial) -> None:
    if (lookahead := trial.model.lookahead) is None:
        return
    frames = len(trial.features)
    for ends in ([frames], range(1, frames + 1), [0, 3, 3, 20, 21, frames], [1], []):
        stream, outputs, start = trial.model.stream(), [], 0
        for end in ends:
            outputs.append(stream.push(trial.features[start:end]))
            if (held := end - sum(map(len, outputs))) > lookahead:
                raise AssertionError(f"it holds back {held} frames, and declares {lookahead}")
            start = end
        expected = trial.model.apply(trial.features[:start]) if start else trial.features[:0]
        np.testing.assert_allclose(np.concatenate([*outputs, stream.finish()]), expected, atol=1e-3)


def _gives_the_same_in_torch(trial: _Trial) -> None:
    if not any(isinstance(component, HasModule) for component in trial.model.pipeline.components()):
        return
    import torch

    try:
        module = trial.model.to_torch()
    except PipelineError:
        return
    lengths = [len(trial.features), len(trial.features) // 2, 1]
    outputs = module(torch.tensor(np.stack([trial.features] * 3)), torch.tensor(lengths)).numpy()
    for output, length in zip(outputs, lengths, strict=True):
        np.testing.assert_allclose(output[:length], trial.model.apply(trial.features[:length]), atol=5e-3)


CHECKS: list[Callable[[_Trial], None]] = [
    _keeps_shape_and_stays_finite,
    _leaves_its_input_alone,
    _keeps_no_memory_between_utterances,
    _fits_the_same_from_the_same_seed,
    _saves_and_reloads,
    _pickles,
    _fits_on_constant_columns,
    _streams_the_numbers_of_apply,
    _gives_the_same_in_torch,
]


def _toy_loss(features: Any, lengths: Any, texts: list[str]) -> Any:
    """It likes small features, whatever was said."""
    return sum(row[:count].square().mean() for row, count in zip(features, lengths, strict=True))


def check_stage(pipeline: str, *, dim: int = 13) -> None:
    """Fit pipeline text on `toy_corpus`, and raise AssertionError naming each promise that it breaks.

    A stream and a torch form are checked where the stage offers them.

    Args:
        pipeline: The stage with any options. For a wrapper or a noise estimator, a pipeline that uses it.
        dim: The dimension of the features.
    """
    corpus = toy_corpus(dim=dim)
    if Need.LOSS in Pipeline.parse(pipeline).needs():
        corpus["loss"] = _toy_loss
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpliceWarning)  # the corpus is tiny, and some inputs are odd on purpose
        features = next(iter(toy_corpus(1, dim, seed=1)["noisy"].values()))
        trial = _Trial(pipeline, corpus, fit(pipeline, **corpus), features)
        run_checks(pipeline, CHECKS, trial)
