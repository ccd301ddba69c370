"""A fitted pipeline, with what it remembers of its training."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import ModelError, PipelineError, PluginError, UtteranceError, warn
from ..files.paths import PathLike
from ..numerics import Array
from ..registry import registry
from ..version import __version__
from . import container
from .pipeline import Pipeline
from .utterance import Utterance, checked_features, usable

#: Samples in ±32768 rather than ±1 add 20.8 to a log energy, and more to c0. Nothing else moves it this far.
SCALE_SHIFT = 14.0


@dataclass(eq=False, repr=False)
class Model:
    """Maps (T, D) features to (T, D) features. Make one with `fit` or `load`; it is safe across threads."""

    pipeline: Pipeline
    dim: int
    frontend: dict[str, Any] | None = None
    training: dict[str, Any] = field(default_factory=dict)
    plugins: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._warned = False
        if not self.plugins:
            found = {(each.role, each.name) for each in self.pipeline.components()}
            for role, name in sorted(found):
                source = registry().find(name, role)
                self.plugins.append({"name": name, "role": role, "package": source.package, "version": source.version})

    def __repr__(self) -> str:
        return f"<Model {str(self.pipeline) or 'that changes nothing'}, {self.dim} dimensions>"

    def apply(self, features: Any, *, noise: Any = None) -> Array:
        """Compensate one utterance: (T, D) -> a new (T, D) float32 array.

        `noise`, (T, D), is for pipelines that take the true noise. A stage that pools a speaker or an
        environment sees this utterance alone; `splice_lhotse.apply` gives it the whole group.
        """
        matrix = checked_features(features, "The input", self.dim)
        if noise is not None and (noise := checked_features(noise, "The noise", self.dim)).shape != matrix.shape:
            raise UtteranceError(f"The noise has {len(noise)} frames and the input {len(matrix)}. Make them equal.")
        if not self._warned and (problem := scale_problem(self.training, matrix)):
            self._warned = True
            warn(f"The input {problem}")
        return run(self.pipeline, Utterance("input", matrix, noise=noise))

    def info(self) -> dict[str, Any]:
        """What `splice-lhotse info --json` prints."""
        document, arrays = container.pack("model", self._content())
        del document["state"], document["kind"]
        return {**document, "parameters": sum(array.size for array in arrays.values())}

    def save(self, path: PathLike) -> None:
        container.write(path, "model", self._content())

    def _content(self) -> dict[str, Any]:
        return {
            "pipeline": str(self.pipeline),
            "dim": self.dim,
            "frontend": self.frontend,
            "training": self.training,
            "plugins": self.plugins,
            "state": self.pipeline.state(),
        }


def load(path: PathLike) -> Model:
    """Open a model file. Nothing in it is executed."""
    with container.read(path, "model") as content:
        for plugin in content["plugins"]:
            try:
                registry().find(plugin["name"], plugin["role"])
            except PipelineError:
                raise PluginError(f"{path} uses the {plugin['role']} '{plugin['name']}'. {_remedy(plugin)}") from None
        try:
            pipeline = Pipeline.parse(content["pipeline"]) if content["pipeline"] else Pipeline()
        except PipelineError as error:
            raise ModelError(
                f"{path} does not suit the installed plugins; upgrade them and splice-lhotse {__version__}. {error}"
            ) from error
        pipeline.restore(content["state"])
        return Model(pipeline, int(content["dim"]), content["frontend"], content["training"], content["plugins"])


def _remedy(plugin: dict[str, Any]) -> str:
    package, version = plugin["package"], plugin["version"]
    if version is None:
        return f"It was registered in-process, as {package}: call splice_lhotse.register on it first."
    if failure := registry().failures.get(package):
        return f"Its package {package} failed to load ({failure}). Repair it."
    return f"Install it: pip install '{package}>={version}'"


def as_model(model: "Model | PathLike") -> Model:
    return model if isinstance(model, Model) else load(model)


def run(pipeline: Pipeline, utterance: Utterance) -> Array:
    """Apply a pipeline, and make sure that the result is finite and the caller's own."""
    result = pipeline.apply(utterance)
    if not usable(result):
        raise UtteranceError(
            f"The pipeline produced NaN or Inf for utterance {utterance.id}. Check that its features are "
            "like those that the model was fitted on."
        )
    return result if result.flags.writeable and result.flags.c_contiguous else np.array(result, order="C")


def scale_problem(training: dict[str, Any], features: Array) -> str | None:
    """The rest of a warning, if the first coefficient lies far outside what fitting saw."""
    if "level_range" not in training:
        return None
    level = float(features[:, 0].sum()) / len(features)
    (low, high), mean = training["level_range"], training["mean"][0]
    if max(low - level, level - high) < 1.5 * training["deviation"][0] or abs(level - mean) < SCALE_SHIFT:
        return None
    return (
        f"is on another scale than the training data: its first coefficient averages {level:.1f}, not {mean:.1f}. "
        "Lhotse reads samples as ±1 and Kaldi as ±32768, which moves c0 by about 100 and log-mel energies by 21. "
        "Use the front end that the model was fitted with."
    )
