"""The file format of models and recognisers: safetensors arrays, and one JSON document with a checksum."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from ..errors import ModelError, PluginError
from ..numerics import Array
from .atomic import atomic_file
from .guard import note_input
from .paths import PathLike

FORMAT = 1
KEY = "splice_lhotse"
ARRAY = "$array"


def _split(value: Any, name: str, arrays: dict[str, Array]) -> Any:
    """Move the arrays of a tree into `arrays`, leaving references."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        key = name if name not in arrays else f"{name}#{len(arrays)}"
        arrays[key] = np.array(value, order="C")
        return {ARRAY: key}
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _split(item, f"{name}.{key}".lstrip("."), arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_split(item, f"{name}.{index}", arrays) for index, item in enumerate(value)]
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    raise PluginError(
        f"Cannot save {name}, a {type(value).__name__}. State holds numeric arrays, numbers, strings, "
        "lists, and dicts with string keys."
    )


def _join(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, dict):
        return arrays[value[ARRAY]] if ARRAY in value else {key: _join(item, arrays) for key, item in value.items()}
    return [_join(item, arrays) for item in value] if isinstance(value, list) else value


def _checksum(document: dict[str, Any], arrays: dict[str, Array]) -> str:
    digest = hashlib.sha256(json.dumps(document, sort_keys=True).encode())
    for name in sorted(arrays):
        array = arrays[name]
        digest.update(f"{name} {array.dtype.name} {list(array.shape)}".encode())
        digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def pack(kind: str, content: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Array]]:
    arrays: dict[str, Array] = {}
    document = _split({"format": FORMAT, "kind": kind, **content}, "", arrays)
    return {**document, "checksum": _checksum(document, arrays)}, arrays


def write(path: PathLike, kind: str, content: dict[str, Any]) -> None:
    document, arrays = pack(kind, content)
    with atomic_file(path) as file:
        file.write(_serialised(arrays, {KEY: json.dumps(document)}))


def _serialised(arrays: dict[str, Array], metadata: dict[str, str]) -> bytes:
    if arrays:
        return safetensors.numpy.save(arrays, metadata)
    # With no array, older safetensors write a header that is not JSON.
    header = json.dumps({"__metadata__": metadata}).encode()
    return len(header).to_bytes(8, "little") + header


@contextmanager
def read(path: PathLike, kind: str) -> Iterator[dict[str, Any]]:
    """Yield the verified content. If the caller cannot make sense of it, that too is a damaged file."""
    damaged = f"{path} is damaged, or is not a splice-lhotse {kind}"
    if not Path(path).is_file():
        raise ModelError(f"There is no {kind} file at {path}. Check the path.")
    note_input(path)
    try:
        with safetensors.safe_open(path, "np") as file:
            document = json.loads((file.metadata() or {})[KEY])
            if document["format"] > FORMAT:
                raise ModelError(
                    f"{path} has format {document['format']}, and this version reads up to {FORMAT}. "
                    "Upgrade splice-lhotse."
                )
            names = file.keys()
            arrays = {name: file.get_tensor(name) for name in names}
        checksum = document.pop("checksum")
        if checksum != _checksum(document, arrays):
            raise ModelError(f"{damaged}: its checksum does not match. Copy or fit it again.")
        if document["kind"] != kind:
            raise ModelError(f"{path} holds a {document['kind']}, not a {kind}. Check the path.")
        yield {**_join(document, arrays), "checksum": checksum}
    except (
        safetensors.SafetensorError,
        OSError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise ModelError(f"{damaged} ({type(error).__name__}: {error}). Copy or fit it again.") from error
