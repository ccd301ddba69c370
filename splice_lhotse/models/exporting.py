"""Writes a model's torch form as an ONNX graph."""

import importlib.util
import inspect
import io
import json
import warnings
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn

from ..core.torch_form import Memory, StageModule
from ..errors import OutputError, PipelineError
from ..features.layout import Layout
from ..files.atomic import atomic_file
from ..files.paths import PathLike
from ..version import __version__
from .audio_graph import AudioStep, WholeAudio

if TYPE_CHECKING:
    from .model import Model

OPSET = 17
#: For an extractor that takes any rate.
USUAL_RATE = 16000
#: The graph is traced on a batch of this size, which leaves no mark on it.
BATCH, FRAMES = 2, 48


class _Step(nn.Module):
    """One chunk of a stream, with its state as plain tensors."""

    def __init__(self, module: StageModule) -> None:
        super().__init__()
        self.module, self.delay, self.stride = module, module.delay, module.stride

    def forward(self, features: Tensor, lengths: Tensor, *state: Tensor) -> tuple[Tensor, ...]:
        is_real = (torch.arange(features.shape[1]) < lengths[:, None])[..., None]
        memory = Memory(state)
        return self.module.step(torch.where(is_real, features, 0), is_real.float(), memory), *memory.kept


def write_onnx(model: "Model", path: PathLike, streaming: bool, lengths: bool, audio: bool) -> None:
    if importlib.util.find_spec("onnx") is None:
        raise OutputError("Exporting needs the onnx package. Install splice-lhotse with its [onnx] extra.")
    if streaming:
        model.pipeline.frames_ahead()  # its error names the stage that cannot stream
    module = model.pipeline.to_module()
    if streaming and module.delay is None:
        raise PipelineError("Only one stage of a streaming graph may look ahead. Export it without --streaming.")
    graph: Any = _Step(module) if streaming else module
    inputs = {"features": torch.ones(BATCH, FRAMES * module.stride, model.dim)}
    if audio:
        graph = _audio_graph(model, module, streaming)
        inputs = {"samples": torch.ones(BATCH, FRAMES * module.stride * graph.hop)}
    if streaming or lengths:
        inputs["lengths"] = torch.full((BATCH,), FRAMES)
    state = graph(*inputs.values())[1:] if streaming else ()
    inputs |= {f"state_{number}": torch.zeros_like(tensor) for number, tensor in enumerate(state)}
    outputs = ["output", *(f"next_state_{number}" for number in range(len(state)))]
    timing = {"delay": graph.delay, "stride": graph.stride} if streaming else {"delay": 0}
    _save(_traced(graph.eval(), inputs, outputs), _description(model) | timing, path)


def _audio_graph(model: "Model", module: StageModule, streaming: bool) -> nn.Module:
    resynthesiser = model._resynthesiser(USUAL_RATE)
    if not streaming:
        return WholeAudio(model.pipeline, resynthesiser)
    model.stream_audio(USUAL_RATE)  # its error says why audio cannot stream
    return AudioStep(module, resynthesiser)


def _description(model: "Model") -> dict[str, Any]:
    """Of a model that was fitted on stored features, the rate and the extractor are unknown."""
    layout = model.frontend and Layout.of_frontend(model.frontend, model.dim)
    return {
        "producer": f"splice-lhotse {__version__}",
        "pipeline": str(model.pipeline),
        "dim": model.dim,
        "rate": round(layout.filterbank.rate) if layout and layout.filterbank else "unknown",
        "frontend": json.dumps(model.frontend) if model.frontend else "unknown",
    }


def _traced(module: nn.Module, inputs: dict[str, Tensor], outputs: list[str]) -> bytes:
    axes = {name: {0: "batch"} for name in [*inputs, *outputs]}
    first = next(iter(inputs))
    axes |= {name: {0: "batch", 1: "time" if first == "samples" else "frames"} for name in (first, "output")}
    # The tracing exporter takes a second and needs no further package. Newer torch has to be asked for it.
    options: dict[str, Any] = {"dynamo": False} if "dynamo" in inspect.signature(torch.onnx.export).parameters else {}
    options |= {"input_names": list(inputs), "output_names": outputs, "dynamic_axes": axes, "opset_version": OPSET}
    file: Any = io.BytesIO()
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")
        torch.onnx.export(module, tuple(inputs.values()), file, **options)
    return file.getvalue()


def _save(graph: bytes, metadata: dict[str, Any], path: PathLike) -> None:
    import onnx

    proto = onnx.load_from_string(graph)
    onnx.helper.set_model_props(proto, {key: str(value) for key, value in metadata.items()})
    with atomic_file(path) as file:
        file.write(proto.SerializeToString())
