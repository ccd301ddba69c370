"""Reads the weights of a streaming Zipformer back out of icefall's quantised ONNX export."""

from pathlib import Path

import onnx
import torch
from onnx import numpy_helper
from torch import Tensor


class Exported:
    """Biases and convolutions keep their names in an export. The rest is found by where it stands beside those."""

    def __init__(self, path: Path) -> None:
        model = onnx.load(path)
        self.nodes = list(model.graph.node)
        self.metadata = {entry.key: entry.value for entry in model.metadata_props}
        self.constants = {
            weight.name: torch.tensor(numpy_helper.to_array(weight)) for weight in model.graph.initializer
        }
        self._makers = {name: node for node in self.nodes for name in node.output}
        self._readers = {name: node for node in reversed(self.nodes) for name in node.input}

    def __getitem__(self, name: str) -> Tensor:
        return self.constants[name]

    def kernel(self, layer: str) -> tuple[Tensor, Tensor]:
        """A convolution's weights and bias."""
        _, weight, bias = self._readers[f"{layer}.weight"].input
        return self[weight], self[bias]

    def matrix(self, layer: str) -> Tensor:
        """(outputs, inputs): the weights of the product to which that layer's bias is added."""
        if f"{layer}.weight" in self.constants:
            return self[f"{layer}.weight"].flatten(1)
        node = self._readers[f"{layer}.bias"]
        while node.op_type != "MatMulInteger":
            node = next(self._makers[name] for name in node.input if name in self._makers)
        return self._dequantised(node.input[1]).T.contiguous()

    def factor_after(self, name: str) -> Tensor:
        """The first constant that multiplies what was computed from that weight."""
        node = self._readers[name]
        while node.op_type != "Mul":
            node = self._readers[node.output[0]]
        return self[node.input[1]]

    def positions(self) -> list[Tensor]:
        """For each layer, (heads, dimensions, offsets): its embeddings of how far a key is from a query."""
        weights = (node.input[1] for node in self.nodes if node.op_type == "MatMulInteger")
        return [self._dequantised(name)[:, 0] for name in weights if self[name].ndim == 4]

    def poolings(self) -> list[Tensor]:
        """For each step down in frame rate, (factor,): the weights of the frames that are merged."""
        products = (self._makers[node.input[0]] for node in self.nodes if node.op_type == "ReduceSum")
        return [self[node.input[1]].flatten() for node in products]

    def _dequantised(self, name: str) -> Tensor:
        stem = name.removesuffix("_quantized")
        return (self[name].float() - self[f"{stem}_zero_point"]) * self[f"{stem}_scale"]
