"""Makes a fitted model gentler or bolder."""

import dataclasses
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from ..core.pipeline import Pipeline
from ..core.stage import Stage
from ..errors import ModelError
from ..features.layout import Layout
from ..registry import registry

if TYPE_CHECKING:
    from .model import Model


@runtime_checkable
class HasStrength(Protocol):
    """A stage that can make a share of its change."""

    def with_strength(self, strength: float) -> Stage:
        """A copy that makes that share of it. At 0 it gives its input, and at 1 the whole change."""


@runtime_checkable
class CanBlend(Protocol):
    """A kind of wrapper that gives a strength to a pipeline which has none."""

    @classmethod
    def around(cls, inner: Pipeline, layout: Layout | None, strength: float) -> Stage:
        """A fitted wrapper that mixes a fitted pipeline's output with its input."""


def with_strength(model: "Model", strength: float | None) -> "Model":
    """A copy at that strength, where 0 gives the input. None leaves the model as it is.

    If every stage has a strength of its own, that is what changes. Any other model is mixed with its input
    as a whole, so that 1 is the model as it was fitted.
    """
    if strength is None:
        return model
    if not 0 <= strength <= 1:
        raise ModelError(f"The strength is {strength}. Give one from 0, which changes nothing, to 1.")
    return dataclasses.replace(model, pipeline=_pipeline_at(model, float(strength)), plugins=[])


def _pipeline_at(model: "Model", strength: float) -> Pipeline:
    if strength == 0:
        return Pipeline()
    stages = list(model.pipeline._working_stages())
    if all(isinstance(stage, HasStrength) for stage in stages):
        return Pipeline([stage.with_strength(strength) for stage in stages])
    if strength == 1:
        return model.pipeline
    if not model.pipeline.keeps_level():
        raise ModelError(
            "This model takes no strength: it normalises the features, so they cannot be mixed with its input. "
            "Fit it with cmn(level=clean) as its only normaliser."
        )
    wrapper = next(entry.cls for entry in registry().everything() if issubclass(entry.cls, CanBlend))
    layout = Layout.of_frontend(model.frontend, model.dim) if model.frontend else None
    return Pipeline([wrapper.around(model.pipeline, layout, strength)])
