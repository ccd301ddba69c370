"""A chain of stages: built from text, fitted in order, applied in order."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..errors import PipelineError, PluginError, suggest
from ..numerics import Array
from ..registry import registry
from . import grammar
from .corpus import Corpus
from .grammar import Call
from .options import options_of
from .stage import Component, Normaliser, Stage, State, Wrapper
from .utterance import Need, Utterance


class Pipeline:
    def __init__(self, stages: Sequence[Stage] = ()) -> None:
        self.stages = tuple(stages)

    @classmethod
    def parse(cls, text: str) -> "Pipeline":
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

    def needs(self) -> set[Need]:
        return {need for stage in self.stages for need in stage.needs()}

    def require(self, available: frozenset[Need]) -> None:
        for stage in self.stages:
            if missing := sorted(need.value for need in stage.needs() - available):
                raise PipelineError(f"'{stage.name}' needs {' and '.join(missing)}.")

    def normalises(self) -> bool:
        """Whether the clean side is changed too."""
        return any(isinstance(component, Normaliser) for component in self.components())

    def adapts(self) -> bool:
        return any(stage.adapts() for stage in self.stages)

    def fit(self, corpus: Corpus) -> None:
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
        features = utterance.features
        for index, stage in enumerate(self.stages):
            if index:
                utterance = utterance.replace(features=features)
            features = _output(stage, stage.apply(utterance), utterance)
        return features

    def apply_clean(self, utterance: Utterance) -> Array:
        for stage in self.stages:
            utterance = utterance.replace(clean=_output(stage, stage.apply_clean(utterance), utterance))
        return utterance.target

    def state(self) -> list[State]:
        return [stage.state() for stage in self.stages]

    def restore(self, states: list[State]) -> None:
        for stage, state in zip(self.stages, states, strict=True):
            stage.restore(state)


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
        component.wrap(Pipeline([_build(each, "stage") for each in inner]))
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
