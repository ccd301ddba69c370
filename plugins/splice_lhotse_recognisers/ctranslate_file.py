"""Reads the weights in a CTranslate2 model.bin. The library itself does not hand them out."""

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from splice_lhotse import RecogniserError
from splice_lhotse.plugin import Array

#: The versions of the file's format that give each variable a type and a size.
VERSIONS = range(4, 7)
#: By their number in the file. The last is bfloat16, which is the upper half of a float32.
TYPES = ("<f4", "i1", "<i2", "<i4", "<f2", "<u2")


def read_weights(path: Path, prefix: str) -> dict[str, Array]:
    """The variables whose names start with the prefix, without it, as float32 and with any quantisation undone."""
    try:
        with path.open("rb") as file:
            variables = _variables(file, prefix)
    except (OSError, struct.error, ValueError, IndexError) as error:
        raise RecogniserError(f"Cannot read the weights in {path} ({error}). Convert the model again.") from error
    return {name.removeprefix(prefix): values for name, values in variables.items()}


def _variables(file: BinaryIO, prefix: str) -> dict[str, Array]:
    def number(code: str) -> int:
        return struct.unpack(f"<{code}", file.read(struct.calcsize(code)))[0]

    def text() -> str:
        return file.read(number("H"))[:-1].decode()

    if (version := number("I")) not in VERSIONS:
        raise ValueError(f"its format is version {version}")
    text(), number("I")  # the kind of model, and its revision
    variables = {}
    for _ in range(number("I")):
        name, shape = text(), [number("I") for _ in range(number("B"))]
        kind, size = TYPES[number("B")], number("I")
        if name.startswith(prefix):
            values = np.frombuffer(file.read(size), kind).reshape(shape)
            if kind == "<u2":
                values = (values.astype(np.uint32) << 16).view(np.float32)
            variables[name] = values.astype(np.float32)
        else:
            file.seek(size, 1)
    for name in [name for name in variables if name.endswith("/weight_scale")]:
        weight, scale = variables[name.removesuffix("_scale")], variables.pop(name)
        weight /= scale.reshape(-1, *[1] * (weight.ndim - 1))
    aliases = [(text(), text()) for _ in range(number("I"))]  # equal variables are stored once
    return variables | {
        alias: variables[name] for alias, name in aliases if alias.startswith(prefix) and name in variables
    }
