"""Turns a student of the product's architecture into a model, and back."""

from dataclasses import asdict
from typing import Any

import torch
from torch import nn

import splice_lhotse as sl
from splice_lhotse.plugin import Array, Pipeline
from splice_lhotse_methods.networks.adapter.stage import Adapter
from splice_lhotse_methods.networks.gain.pretrained import BUILTIN
from splice_lhotse_methods.networks.gain.stage import Gain

from .features import OWN
from .student import ADAPTER, DRY, SITE, Student


def as_model(student: Student, lessons: list[dict[str, Any]]) -> sl.Model:
    """It takes audio, or Lhotse's Fbank. To be portable to other features, `adapter` would need a `with_layout`."""
    builtin = sl.load(BUILTIN)  # which has the same front end
    layout = builtin.pipeline.state()[0]["layout"]
    inner = f"blend(gain(start=none, dry={DRY}), strength={1 - DRY:g})"
    pipeline = Pipeline.parse(f"adapter({inner}, lookahead={ADAPTER.lookahead})")
    gain = {"layout": layout, "filterbank": asdict(OWN), "weights": _halved(student.estimator)}
    pipeline.restore([{"site": SITE, "weights": _halved(student.head), "inner": [{"layout": layout, "inner": [gain]}]}])
    return sl.Model(pipeline, OWN.count, builtin.frontend, {"lessons": lessons})


def _halved(module: nn.Module) -> dict[str, Array]:
    return {name: tensor.half().cpu().contiguous().numpy() for name, tensor in module.state_dict().items()}


def load_weights(student: Student, model: sl.Model) -> None:
    """Those of its gain network, and of its adapter if it has one."""
    for stage in model.pipeline.components():
        if isinstance(stage, Gain | Adapter):
            module = student.estimator if isinstance(stage, Gain) else student.head
            module.load_state_dict({name: torch.tensor(array) for name, array in stage.state()["weights"].items()})
