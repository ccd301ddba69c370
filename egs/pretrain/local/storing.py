"""Turns a student of the product's architecture into a model, and back."""

from dataclasses import replace
from typing import Any

import torch

import splice_lhotse as sl
from splice_lhotse.plugin import Layout, Pipeline
from splice_lhotse_methods.networks.gain.estimator import Estimator
from splice_lhotse_methods.networks.gain.network import GainNetwork
from splice_lhotse_methods.networks.gain.pretrained import BUILTIN
from splice_lhotse_methods.networks.gain.stage import Gain

from .features import OWN
from .student import GAIN, STRENGTH, Student


def as_model(student: Student, lessons: list[dict[str, Any]]) -> sl.Model:
    """Like the first pretrained model, it serves other front ends than its own."""
    assert isinstance(student.estimator, Estimator), "no model can hold a rival"
    first, gain = sl.load(BUILTIN), replace(GAIN)
    layout = first.pipeline.state()[0]["layout"]
    gain.adopt(GainNetwork(Layout(**layout), student.estimator, OWN))
    pipeline = Pipeline.parse(f"blend({Pipeline([GAIN])}, strength={STRENGTH})")
    pipeline.restore([{"layout": layout, "inner": [gain.state()]}])
    hours = sum(lesson["hours"] for lesson in lessons)
    summary = f"{hours:.0f} hours of open speech in noise, in rooms and over bad channels"
    return sl.Model(pipeline, OWN.count, first.frontend, {"portable": True, "summary": summary, "lessons": lessons})


@torch.no_grad()
def load_weights(student: Student, model: sl.Model) -> None:
    """Those of its gain network. One that raises no bands leaves the student's outputs for that at zero."""
    gain = next(stage for stage in model.pipeline.components() if isinstance(stage, Gain))
    for name, array in gain.weights.stored.items():
        student.estimator.get_parameter(name)[: len(array)] = torch.tensor(array)
