"""The systems that `evaluate` compares, each under the name of its column."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ..errors import DataError
from ..files.paths import PathLike
from ..models.model import Model, as_model, is_portable
from ..models.strength import with_strength

BASELINE = "none"
System = Model | PathLike | None
Systems = Mapping[str, System] | Sequence[System] | Model | PathLike


def open_systems(systems: Systems, strengths: Sequence[float] | None = None) -> dict[str, Model | None]:
    """With `strengths`, each model stands once for each of them."""
    if not isinstance(systems, Mapping):
        listed = systems if isinstance(systems, Iterable) and not isinstance(systems, str) else [systems]
        systems = {BASELINE: None, **_named([system for system in listed if system is not None])}
    models: dict[str, Model | None] = {}
    for name, system in systems.items():
        model = None if system is None else as_model(system)
        if model and strengths is not None and len(strengths):
            models |= {f"{name} at {strength:g}": with_strength(model, strength) for strength in strengths}
        else:
            models[name] = model
    if not models or len({model.dim for model in models.values() if model and not is_portable(model)}) > 1:
        raise DataError("Give at least one system, and only models of one dimension.")
    if strengths is not None and not any(models.values()):
        raise DataError("There is no model to try the strengths on. Name one, such as builtin:speech-2.")
    return models


def _named(models: list[Model | PathLike]) -> dict[str, Model | PathLike]:
    """By their files' stems if those differ, then by their paths, and failing that by their places in the list."""
    if not all(isinstance(model, Model | str | os.PathLike) for model in models):
        raise DataError("Pass a model or its file, a list of them, or a dict such as {'none': None, 'mine': model}.")
    paths = [Path("model") if isinstance(model, Model) else Path(model) for model in models]
    for names in ([path.stem for path in paths], [str(path) for path in paths]):
        if len({BASELINE, *names}) > len(names):
            return dict(zip(names, models, strict=True))
    return {f"{path} {number}": model for number, (path, model) in enumerate(zip(paths, models, strict=True), 1)}
