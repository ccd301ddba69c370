"""A fitted pipeline, with what it remembers of its training."""

import dataclasses
import functools
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.pipeline import Pipeline, run
from ..errors import ModelError, PipelineError, PluginError, UtteranceError, suggest, warn
from ..features.frontend import Frontend, FrontendLike, dimension_of
from ..features.layout import Layout
from ..features.opening import open_for_audio, open_frontend
from ..features.scale import looks_like_whispers, scale_problem
from ..files import container
from ..files.paths import PathLike
from ..numerics import Array
from ..registry import registry
from ..utterances.utterance import Utterance, checked_features
from ..version import __version__
from .frames import FrameStream
from .sound import Resynthesiser, SampleStream, at_once, checked_samples, open_sample_stream
from .strength import with_strength

if TYPE_CHECKING:
    import torch

#: `builtin:NAME` is the file NAME.safetensors in this folder.
BUILTIN, BUILTIN_FOLDER = "builtin:", Path(__file__).parent
#: More rows than this in an array of samples mean that its channels are in the columns.
MOST_CHANNELS = 64
NAME_FRONTEND = "Say what made the features: load(..., frontend=...), or --frontend."


@dataclass(eq=False, repr=False)
class Model:
    """Maps (T, D) features to (T, D) features. Make one with `fit` or `load`; it is safe across threads.

    Attributes:
        pipeline: The fitted stages. As a string, it is their pipeline text.
        dim: D, the number of feature dimensions.
        frontend: The settings of the front end that it was fitted with, or None if it was given stored features.
        training: What it remembers of its training, such as a recogniser's `choice`.
    """

    pipeline: Pipeline
    dim: int
    frontend: dict[str, Any] | None = None
    training: dict[str, Any] = field(default_factory=dict)
    plugins: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._warned = False
        if not self.plugins:
            found = {(component.role, component.name) for component in self.pipeline.components()}
            for role, name in sorted(found):
                source = registry().find(name, role)
                self.plugins.append({"name": name, "role": role, "package": source.package, "version": source.version})

    def __repr__(self) -> str:
        return f"<Model {str(self.pipeline) or 'that changes nothing'}, {self.dim} dimensions>"

    def apply(self, features: ArrayLike, *, noise: ArrayLike | None = None) -> Array:
        """Compensate one utterance.

        A stage that pools a speaker or an environment sees this utterance alone; `splice_lhotse.apply` gives
        it the whole group.

        Args:
            features: A (T, D) array, or anything that NumPy can make one of.
            noise: (T, D) features of the noise alone, for pipelines that take the true noise.

        Returns:
            A new (T, D) float32 array.

        Raises:
            UtteranceError: if the features are empty, have another dimension, or hold NaN or Inf.
        """
        if is_portable(self) and np.ndim(features) == 2 and np.shape(features)[1] != self.dim:
            raise UtteranceError(f"The input has {np.shape(features)[1]} dimensions, not {self.dim}. {NAME_FRONTEND}")
        matrix = checked_features(features, "The input", self.dim)
        noise = None if noise is None else checked_features(noise, "The noise", self.dim)
        if noise is not None and noise.shape != matrix.shape:
            raise UtteranceError(f"The noise has {len(noise)} frames and the input {len(matrix)}. Make them equal.")
        check_scale(self, matrix)
        return run(self.pipeline, Utterance("input", matrix, noise=noise))

    def apply_audio(self, samples: ArrayLike, rate: int) -> Array:
        """Give a recording the change that the model makes to its mel bands.

        Args:
            samples: Floats in ±1, as (N,), as (N, 1), or as (channels, N), where each channel is treated on its own.
            rate: Their sampling rate in Hz. It need not be that of the model's front end.

        Returns:
            Float32 samples of the same shape and rate. They are not clipped, so they may exceed ±1.

        Raises:
            ModelError: if the model does not know its front end, or that does not use mel bands.
            DataError: if the samples are not finite floats, or the rate is absurd.
        """
        array = np.asarray(samples)
        if array.ndim == 2 and array.shape[1] == 1 < len(array):
            return self.apply_audio(array[:, 0], rate)[:, None]
        if array.ndim == 2 and 0 < len(array) <= MOST_CHANNELS:
            return np.stack([self.apply_audio(channel, rate) for channel in array])
        return at_once(sample_stream(self, rate), checked_samples(array))

    @property
    def lookahead(self) -> int | None:
        """The most frames that a stream holds back, or None if the model needs whole utterances."""
        return self.pipeline.frames_ahead() if self.pipeline.can_stream() else None

    def stream(self) -> FrameStream:
        """Start an utterance that will arrive in chunks of features.

        Raises:
            PipelineError: if a stage needs whole utterances. The message names it, and what can replace it.
        """
        return FrameStream(self.pipeline, self.dim)

    def stream_audio(self, rate: int) -> SampleStream:
        """Start a recording that will arrive in chunks of samples, at that rate in Hz.

        Raises:
            PipelineError: if a stage needs whole utterances.
            ModelError: if the model's front end is unknown, or needs whole utterances.
        """
        self.pipeline.frames_ahead()
        resynthesiser = self._resynthesiser(rate)
        if not self.pipeline.keeps_level():
            raise PipelineError("A stream of audio needs output at the level of speech. Use cmn(level=clean).")
        if resynthesiser.layout.depth:
            raise ModelError("Whisper's features depend on the whole utterance. Fit on Fbank features to stream audio.")
        return SampleStream(self.pipeline, resynthesiser, rate)

    def to_torch(self) -> "torch.nn.Module":
        """The model as a frozen, differentiable module.

        Returns:
            A module on the CPU, to be moved with `.to(device)`. It is called with (B, T, D) features and,
            optionally, (B,) lengths, and returns (B, T, D) features. Padding stays as it is.

        Raises:
            PipelineError: if a stage has no torch form.
        """
        return self.pipeline.to_module().requires_grad_(False).eval()

    def export(self, path: PathLike, *, streaming: bool = False, lengths: bool = False, audio: bool = False) -> None:
        """Write the model as an ONNX graph from (B, T, D) `features` to an `output` of the same shape.

        Args:
            path: The file to write.
            streaming: Whether the graph takes one chunk at a time, with its state as further inputs and outputs.
            lengths: Whether a whole-utterance graph also takes (B,) `lengths`, for padded batches.
            audio: Whether the graph goes from (B, N) `samples` to samples instead, at its extractor's rate.

        Raises:
            PipelineError: if a stage has no torch form, or cannot stream.
            ModelError: if a graph of audio cannot make the model's features.
            OutputError: if the `onnx` extra is missing, or the file cannot be written.
        """
        from .exporting import write_onnx

        write_onnx(self, path, streaming, lengths, audio)

    def info(self) -> dict[str, Any]:
        """What `splice-lhotse info --json` prints."""
        document, arrays = container.pack("model", self._content())
        del document["state"], document["kind"]
        return {**document, "parameters": sum(array.size for array in arrays.values()), "lookahead": self.lookahead}

    def save(self, path: PathLike) -> None:
        """Write the model as one safetensors file, whole or not at all."""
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

    def _resynthesiser(self, rate: int) -> Resynthesiser:
        return Resynthesiser.of(self._opened_frontend, self.dim, rate)

    @functools.cached_property
    def _opened_frontend(self) -> Frontend | None:
        return open_for_audio(self.frontend)


def load(path: PathLike, *, frontend: FrontendLike | None = None, strength: float | None = None) -> Model:
    """Open a model file. Nothing in it is executed.

    Args:
        path: The file, or a pretrained model's name, such as "builtin:speech-2".
        frontend: What makes the features, as a Lhotse extractor or a config file. A pretrained model adapts to
            it. A model that was fitted on stored features needs it for audio.
        strength: How much of its change the model makes, from 0 for none to 1 for all. By default, as it was fitted.

    Raises:
        ModelError: if the file is missing or damaged, or the model cannot serve that extractor or take that strength.
        PluginError: if the model uses a plugin that is not installed.
    """
    with container.read(model_file(path), "model") as content:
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
        model = Model(pipeline, int(content["dim"]), content["frontend"], content["training"], content["plugins"])
    if named := open_frontend(frontend):
        model = told_of(model, named, str(path))
    return with_strength(model, strength)


def told_of(model: Model, named: Frontend, title: str = "The model") -> Model:
    """A copy that knows what makes its features."""
    if is_portable(model):
        return for_frontend(model, named)
    if model.frontend and (changed := named.differences(model.frontend)):
        warn(f"{title} was fitted with another front end: {changed}. Use that one, or fit again.")
    return dataclasses.replace(model, frontend=named.describe())


def sample_stream(model: Model, rate: int) -> SampleStream:
    """As `Model.stream_audio`, for any model. One that needs whole utterances gives all its output at the end."""
    return open_sample_stream(model.pipeline, model._resynthesiser(rate), rate)


def checksum_of(path: PathLike) -> str:
    """The file's own. That of `Model.info` moves whenever a stage gains an option, so no config may rely on it."""
    with container.read(model_file(path), "model") as content:
        return str(content["checksum"])


def is_builtin(path: PathLike) -> bool:
    return os.fspath(path).startswith(BUILTIN)


def model_file(path: PathLike) -> PathLike:
    if not is_builtin(path):
        return path
    name = os.fspath(path).removeprefix(BUILTIN)
    files = {file.stem: file for file in BUILTIN_FOLDER.glob("*.safetensors")}
    if name not in files:
        raise ModelError(f"There is no built-in model called '{name}'. {suggest(name, files)}")
    return files[name]


def _remedy(plugin: dict[str, Any]) -> str:
    package, version = plugin["package"], plugin["version"]
    if version is None:
        return f"It was registered in-process, as {package}: call splice_lhotse.register on it first."
    if failure := registry().failures.get(package):
        return f"Its package {package} failed to load ({failure}). Repair it."
    return f"Install it: pip install '{package}>={version}'"


def as_model(model: "Model | PathLike") -> Model:
    return model if isinstance(model, Model) else load(model)


def check_scale(model: Model, features: Array) -> None:
    """Warn, once for each model, of features that are not of the kind that it expects."""
    if model._warned:
        return
    problem = scale_problem(model.training, features)
    if is_portable(model) and looks_like_whispers(features):
        problem = f"seems to be on Whisper's scale, which the model does not expect. {NAME_FRONTEND}"
    if problem:
        model._warned = True
        warn(f"The input {problem}")


def is_portable(model: Model) -> bool:
    """Whether it is pretrained, and has yet to be told which features it will get."""
    return bool(model.training.get("portable"))


def for_frontend(model: Model, frontend: Frontend) -> Model:
    """A portable model, adapted to a front end."""
    if (layout := Layout.of_frontend(frontend.describe(), dimension_of(frontend))) is None:
        raise ModelError(
            f"A pretrained model needs mel energies, and '{frontend.feature_type}' is not known to make them. "
            "Apply it to the audio, with wav:FOLDER."
        )
    return for_layout(model, layout, frontend.describe())


def for_layout(model: Model, layout: Layout, frontend: dict[str, Any] | None) -> Model:
    training = {**model.training, "portable": False}
    return Model(model.pipeline.with_layout(layout), layout.dim, frontend, training, model.plugins)
