"""Turns a student into a model file, and back."""

import dataclasses
from typing import Any

import torch
from lhotse import Fbank

import splice_lhotse as sl
from splice_lhotse.features.lhotse_frontend import LhotseFrontend
from splice_lhotse.plugin import Layout, Pipeline

from .student import Student


def as_model(student: Student, dry: float, strength: float, curve: list[dict[str, Any]]) -> sl.Model:
    """A portable model: it works on Lhotse's Fbank as it is, and adapts to other front ends."""
    sizes = student.architecture
    options = f"channels={sizes.channels}, width={sizes.width}, layers={sizes.layers}, lookahead={sizes.lookahead}"
    pipeline = Pipeline.parse(f"blend(gain(start=none, {options}, dry={dry}), strength={strength})")
    frontend = LhotseFrontend(Fbank()).describe()
    layout = Layout.of_frontend(frontend, sizes.bands)
    assert layout and layout.filterbank == student.filterbank
    weights = {name: tensor.half().numpy() for name, tensor in student.estimator.state_dict().items()}
    gain = {"layout": layout.state(), "filterbank": dataclasses.asdict(student.filterbank), "weights": weights}
    pipeline.restore([{"layout": layout.state(), "inner": [gain]}])
    summary = f"open speech, noise and rooms, for {curve[-1]['core_hours']:.1f} core-hours"
    return sl.Model(pipeline, sizes.bands, frontend, {"portable": True, "summary": summary, "curve": curve})


def load_weights(student: Student, model: sl.Model) -> None:
    weights = model.pipeline.state()[0]["inner"][0]["weights"]
    student.estimator.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
