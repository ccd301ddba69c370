"""Writes a model's torch form as an ONNX graph."""

import importlib.util
import inspect
import io
import warnings
from typing import Any

import torch
from torch import Tensor, nn

from ..core.pipeline import Pipeline
from ..core.torch_form import Memory, StageModule
from ..errors import OutputError, PipelineError
from ..files.atomic import atomic_file
from ..files.paths import PathLike
from ..version import __version__

OPSET = 17
#: The graph is traced on a batch of this size, which leaves no mark on it.
BATCH, FRAMES = 2, 48


class _Step(nn.Module):
    """One chunk of a stream, with its state as plain tensors."""

    def __init__(self, module: StageModule) -> None:
        super().__init__()
        self.module = module

    def forward(self, features: Tensor, lengths: Tensor, *state: Tensor) -> tuple[Tensor, ...]:
        is_real = (torch.arange(features.shape[1]) < lengths[:, None])[..., None]
        memory = Memory(state)
        return self.module.step(torch.where(is_real, features, 0), is_real.float(), memory), *memory.kept


def write_onnx(pipeline: Pipeline, dim: int, path: PathLike, streaming: bool, lengths: bool) -> None:
    if importlib.util.find_spec("onnx") is None:
        raise OutputError("Exporting needs the onnx package. Install splice-lhotse with its [onnx] extra.")
    if streaming:
        pipeline.frames_ahead()  # its error names the stage that cannot stream
    module = pipeline.to_module().eval()
    inputs = {"features": torch.ones(BATCH, FRAMES * module.stride, dim)}
    if streaming or lengths:
        inputs["lengths"] = torch.full((BATCH,), FRAMES)
    metadata = {"producer": f"splice-lhotse {__version__}", "pipeline": str(pipeline), "dim": dim}
    if not streaming:
        graph = _traced(module, inputs, ["output"])
    elif module.delay is None:
        raise PipelineError("Only one stage of a streaming graph may look ahead. Export it without --streaming.")
    else:
        state = _Step(module)(*inputs.values())[1:]
        inputs |= {f"state_{number}": torch.zeros_like(tensor) for number, tensor in enumerate(state)}
        graph = _traced(_Step(module), inputs, ["output", *(f"next_state_{number}" for number in range(len(state)))])
        metadata |= {"delay": module.delay, "stride": module.stride}
    _save(graph, metadata, path)


def _traced(module: nn.Module, inputs: dict[str, Tensor], outputs: list[str]) -> bytes:
    axes = {name: {0: "batch"} for name in [*inputs, *outputs]}
    axes |= {name: {0: "batch", 1: "frames"} for name in ("features", "output")}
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
