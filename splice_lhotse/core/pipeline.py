"""A chain of stages: built from text, fitted in order, applied in order. A wrapper is a stage that holds one."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, cast, runtime_checkable

import numpy as np

from ..errors import PipelineError, PluginError, UtteranceError, suggest
from ..features.layout import Layout
from ..numerics import Array
from ..parallel.corpus import Corpus
from ..registry import registry
from ..utterances.utterance import Need, Utterance, as_clean, usable
from . import grammar
from .denoiser import CleansAudio
from .grammar import Call
from .options import options_of
from .stage import CanStream, Component, HasLayout, HasModule, Normaliser, Stage, State
from .streams import Chain, Stream

if TYPE_CHECKING:
    from .torch_form import StageModule


class Pipeline:
    """Stages that run in order. As a string, it is their pipeline text."""

    def __init__(self, stages: Sequence[Stage] = ()) -> None:
        self.stages = tuple(stages)
        if late := next((stage for stage in self.stages[1:] if Pipeline([stage]).audio_step()), None):
            raise PipelineError(f"'{late.name}' works on the audio, and would undo the stages before it. Put it first.")

    @classmethod
    def parse(cls, text: str) -> "Pipeline":
        """An unfitted pipeline. Raises PipelineError if the text is wrong."""
        return cls([_build(call, "stage") for call in grammar.parse(text)])

    def __str__(self) -> str:
        """The text that rebuilds it, with every default filled in."""
        return grammar.unparse(tuple(map(describe, self.stages)))

    def components(self) -> Iterator[Component]:
        """Every stage and noise estimator, at any depth."""
        for stage in self.stages:
            yield stage
            values = (getattr(stage, name) for name in options_of(type(stage)))
            yield from (value for value in values if isinstance(value, Component))
            if isinstance(stage, Wrapper):
                yield from stage.inner.components()

    def any_component(self, flag: str) -> bool:
        """Whether a stage at any depth has that attribute, and it is true."""
        return any(getattr(component, flag, False) for component in self.components())

    def chooser(self) -> "HasCandidates | None":
        """Its only stage, if that is one that chooses a method."""
        return self.stages[0] if len(self.stages) == 1 and isinstance(self.stages[0], HasCandidates) else None

    def needs(self) -> set[Need]:
        """What `fit` must be given."""
        return {need for stage in self.stages for need in stage.needs()}

    def require(self, available: frozenset[Need]) -> None:
        """Raise PipelineError if a stage needs something that is not available."""
        for stage in self.stages:
            if missing := sorted(need.value for need in stage.needs() - available):
                raise PipelineError(f"'{stage.name}' needs {' and '.join(missing)}.")

    def audio_step(self) -> CleansAudio | None:
        """The stage that works on the audio, if there is one. The pipeline then cannot take stored features."""
        for stage in self.stages[:1]:
            if hasattr(stage, "clean_audio"):
                return cast(CleansAudio, stage)
            if isinstance(stage, Wrapper) and hasattr(stage, "inner"):
                return stage.inner.audio_step()
        return None

    def normalises(self) -> bool:
        """Whether the clean side is changed too."""
        return any(isinstance(component, Normaliser) for component in self.components())

    def keeps_level(self) -> bool:
        """Whether the output is still at the level and on the scale of real speech."""
        return all(component.keeps_level() for component in self.components() if isinstance(component, Normaliser))

    def adapts(self) -> bool:
        """Whether a stage needs statistics of a group of utterances; see `adapt`."""
        return any(stage.adapts() for stage in self.stages)

    def fit(self, corpus: Corpus) -> None:
        """Fit each stage in turn, on the output of those before it."""
        self.require(corpus.available)
        with ExitStack() as stack:
            for index, stage in enumerate(self.stages):
                if stage.learns():
                    corpus = stack.enter_context(corpus.stored())
                    stage.fit(corpus)
                if any(later.learns() for later in self.stages[index + 1 :]):
                    corpus = Pipeline([stage]).adapt(corpus).transform(corpus)

    def adapt(self, corpus: Corpus) -> "Pipeline":
        """A copy whose stages have gathered the group statistics that they need from this input."""
        stages = list(self.stages)
        for index, stage in enumerate(stages):
            if stage.adapts():
                both = isinstance(stage, Normaliser) and Need.CLEAN in corpus.available
                stages[index] = stage.adapt(corpus + corpus.clean_side() if both else corpus)
            corpus = Pipeline([stages[index]]).transform(corpus)
        return Pipeline(stages)

    def transform(self, corpus: Corpus) -> Corpus:
        """The corpus as a later stage would see it."""

        def clean_only(utterance: Utterance) -> Utterance:
            clean = self.apply_clean(utterance)
            return utterance.replace(features=clean, clean=clean)

        return corpus.map(self._both_sides).replace(
            unpaired=corpus.unpaired and corpus.unpaired.map(clean_only),
            normalised=corpus.normalised or self.normalises(),
        )

    def _both_sides(self, utterance: Utterance) -> Utterance:
        for stage in self.stages:
            clean = None if utterance.clean is None else _output(stage, stage.apply_clean(utterance), utterance)
            utterance = utterance.replace(features=_output(stage, stage.apply(utterance), utterance), clean=clean)
        return utterance

    def apply(self, utterance: Utterance) -> Array:
        """The utterance's (T, D) features after every stage."""
        features = utterance.features
        for index, stage in enumerate(self.stages):
            if index:
                utterance = utterance.replace(features=features)
            features = _output(stage, stage.apply(utterance), utterance)
        return features

    def apply_clean(self, utterance: Utterance) -> Array:
        """The (T, D) clean side, in the space of the pipeline's output."""
        for stage in self.stages:
            utterance = utterance.replace(clean=_output(stage, stage.apply_clean(utterance), utterance))
        return utterance.target

    def frames_ahead(self) -> int:
        """The most frames that a stream holds back. If a stage cannot stream, the PipelineError names it."""
        total = 0
        for stage in self._working_stages():
            if not _offers(stage, CanStream, "open_stream"):
                instead = getattr(stage, "streaming_twin", None)
                remedy = f"Use {instead} in its place." if instead else "Leave it out, or ask its author for a stream."
                raise PipelineError(f"'{stage.name}' cannot stream, since it takes whole utterances. {remedy}")
            total += stage.frames_ahead()
        return total

    def can_stream(self) -> bool:
        """Whether every stage can work on chunks as they come."""
        try:
            self.frames_ahead()
        except PipelineError:
            return False
        return True

    def open_stream(self) -> Stream:
        """The state of a new utterance. Raises PipelineError if a stage cannot stream."""
        self.frames_ahead()
        return Chain(*(stage.open_stream() for stage in self._working_stages()))

    def has_module(self) -> bool:
        """Whether every stage has a torch form."""
        try:
            self.to_module()
        except PipelineError:
            return False
        return True

    def to_module(self) -> "StageModule":
        """The stages as one torch module. Raises PipelineError if one has no torch form."""
        from .torch_form import ModuleChain

        for stage in self._working_stages():
            if not _offers(stage, HasModule, "to_module"):
                raise PipelineError(f"'{stage.name}' has no torch form. Leave it out, or use the model's `apply`.")
        return ModuleChain([stage.to_module() for stage in self._working_stages()])

    def with_layout(self, layout: Layout) -> "Pipeline":
        """A copy for features of another layout."""
        for stage in self._working_stages():
            if not isinstance(stage, HasLayout):
                raise PipelineError(f"'{stage.name}' works only on the features that it was fitted on.")
        return Pipeline([stage.with_layout(layout) for stage in self._working_stages()])

    def _working_stages(self) -> Iterator[Any]:
        """The stages, where a wrapper that acts only in fitting gives way to those inside it."""
        for stage in self.stages:
            if isinstance(stage, Wrapper) and _definer(stage, "apply", "prepare") is Wrapper:
                yield from stage.inner._working_stages()
            else:
                yield stage

    def state(self) -> list[State]:
        """Everything that `fit` learned, stage by stage."""
        return [stage.state() for stage in self.stages]

    def restore(self, states: list[State]) -> None:
        """Take back what `state` returned."""
        for stage, state in zip(self.stages, states, strict=True):
            stage.restore(state)


@dataclass
class Wrapper(Stage):
    """Holds an inner pipeline, and changes what goes into it (`prepare`) or what comes out (`apply`)."""

    kind = "wrapper"
    #: The inner pipeline when the text gives none. None makes it compulsory.
    default_inner: ClassVar[str | None] = None

    def wrap(self, inner: Pipeline) -> None:
        """Take the inner pipeline. Raise PipelineError here to refuse it."""
        self.inner = inner

    def prepare(self, utterance: Utterance) -> Utterance:
        """What the inner pipeline sees, in fitting and afterwards."""
        return utterance

    def needs(self) -> set[Need]:
        return self.inner.needs()

    def fit(self, corpus: Corpus) -> None:
        self.inner.fit(corpus if type(self).prepare is Wrapper.prepare else corpus.map(self.prepare))

    def apply(self, utterance: Utterance) -> Array:
        return self.inner.apply(self.prepare(utterance))

    def apply_clean(self, utterance: Utterance) -> Array:
        return self.inner.apply_clean(utterance) if self.inner.normalises() else utterance.target

    def adapts(self) -> bool:
        return self.inner.adapts()

    def adapt(self, corpus: Corpus) -> "Wrapper":
        adapted = copy.copy(self)
        adapted.inner = self.inner.adapt(corpus.map(self.prepare))
        return adapted

    def state(self) -> State:
        return {"inner": self.inner.state()}

    def restore(self, state: State) -> None:
        self.inner.restore(state["inner"])


@runtime_checkable
class HasCandidates(Protocol):
    """A stage that chooses a method. Given a recogniser, `fit` asks it for a short list, and lets that choose."""

    def candidates(self, corpus: Corpus) -> dict[str, Pipeline]:
        """Fitted pipelines under short names, the likeliest winner first."""


def run(pipeline: Pipeline, utterance: Utterance) -> Array:
    """Apply a pipeline, and make sure that the result is finite and the caller's own."""
    return checked_output(pipeline.apply(utterance), f"utterance {utterance.id}")


def only_normalised(pipeline: Pipeline, utterance: Utterance) -> Array:
    """The noisy side after the pipeline's normalisers, and nothing else of it."""
    for stage in pipeline.stages:
        if isinstance(stage, Normaliser):  # it may keep other statistics for the clean side, such as each speaker's
            result = stage.apply(utterance)
        elif isinstance(stage, Wrapper) and _definer(stage, "apply_clean") is Wrapper:
            result = only_normalised(stage.inner, utterance)
        else:
            result = stage.apply_clean(as_clean(utterance))
        utterance = utterance.replace(features=_output(stage, result, utterance))
    return utterance.features


def checked_output(result: Array, what: str) -> Array:
    if not usable(result):
        raise UtteranceError(
            f"The pipeline produced NaN or Inf for {what}. Check that its features are "
            "like those that the model was fitted on."
        )
    return result if result.flags.writeable and result.flags.c_contiguous else np.array(result, order="C")


def _definer(stage: Stage, *names: str) -> type:
    """The nearest of the stage's classes that defines one of these methods."""
    return next(cls for cls in type(stage).__mro__ if any(name in vars(cls) for name in names))


def _offers(stage: Stage, protocol: type, method: str) -> bool:
    """A subclass that changes what a stage does must not inherit its other forms, which would give the old result."""
    return isinstance(stage, protocol) and issubclass(_definer(stage, method), _definer(stage, "apply", "prepare"))


def _output(stage: Stage, result: Any, utterance: Utterance) -> Array:
    if np.shape(result) != utterance.features.shape:
        raise PluginError(
            f"'{stage.name}' turned utterance {utterance.id}, of shape {utterance.features.shape}, "
            f"into shape {np.shape(result)}. A stage must keep the shape."
        )
    return np.asarray(result, np.float32)


def _build(call: Call, role: str) -> Any:
    cls = registry().find(call.name, role).cls
    options, values = options_of(cls), {}
    for key, value in call.options.items():
        name = key.replace("-", "_")
        if name not in options:
            raise PipelineError(f"'{call.name}' has no option '{key}'. {suggest(key, options)}")
        if kind := getattr(options[name].type, "role", None):
            values[name] = _build(value if isinstance(value, Call) else Call(value), kind)
        else:
            values[name] = options[name].parse(str(value), call.name)
    if cls.__abstractmethods__:
        raise PluginError(f"{cls.__name__} must define {', '.join(sorted(cls.__abstractmethods__))}.")
    component = cls(**values)
    if isinstance(component, Wrapper):
        if not call.inner and cls.default_inner is None:
            raise PipelineError(f"'{call.name}' wraps other stages. Write {call.name}(PIPELINE).")
        inner = call.inner or (grammar.parse(cls.default_inner) if cls.default_inner else ())
        component.wrap(Pipeline([_build(call, "stage") for call in inner]))
    elif call.inner:
        raise PipelineError(f"'{call.name}' holds no inner pipeline. Write its options as key=value.")
    return component


def describe(component: Component) -> Call:
    values = {name: value_text(getattr(component, name)) for name in options_of(type(component))}
    inner = component.inner.stages if isinstance(component, Wrapper) else ()
    return Call(component.name, tuple(map(describe, inner)), values)


def value_text(value: Any) -> "str | Call":
    if isinstance(value, Component):
        return describe(value)
    return str(value).lower() if isinstance(value, bool) else str(value)
