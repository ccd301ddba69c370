"""Kaldi's DiagGmm files, such as final.dubm."""

import io
import re
import struct
from pathlib import Path

import numpy as np

from ..errors import DataError
from ..files.atomic import atomic_file
from ..files.paths import PathLike, reading
from ..numerics import Array, DiagGMM
from . import objects


def read_gmm(path: PathLike) -> DiagGMM:
    """Read a diagonal GMM.

    Args:
        path: A binary or text file that Kaldi wrote, such as final.dubm.

    Raises:
        DataError: if the file is missing, damaged, or holds something else.
    """
    with reading(path):
        data = Path(path).read_bytes()
    try:
        parts = _binary_parts(data) if data.startswith(objects.BINARY) else _text_parts(data)
        weights = parts[b"WEIGHTS"][0]
        scaled = parts[b"MEANS_INVVARS"]
        precisions = parts[b"INV_VARS"]
        sound = scaled.shape == precisions.shape and len(weights) == len(scaled) and scaled.size
        finite = sound and all(np.isfinite(part).all() for part in (weights, scaled, precisions))
        if not finite or precisions.min() < 1e-30 or weights.min() < 0 or weights.sum() <= 0:
            raise DataError("its parameters are inconsistent.")
    except (DataError, LookupError) as error:
        cause = error if isinstance(error, DataError) else "a part is missing."
        raise DataError(f"{path} is not a Kaldi diagonal GMM like final.dubm: {cause}") from error
    return DiagGMM(weights.astype(float), scaled.astype(float) / precisions, 1 / precisions.astype(float))


def _binary_parts(data: bytes) -> dict[bytes, Array]:
    stream, parts = io.BytesIO(data), {}
    if stream.read(12) != objects.BINARY + b"<DiagGMM> ":
        raise DataError("it starts with another token.")
    while token := re.match(rb"<(\w+)> ", data[stream.tell() : stream.tell() + 32]):
        stream.seek(token.end(), io.SEEK_CUR)
        if data[stream.tell() : stream.tell() + 3] in (b"FV ", b"DV "):
            kind, length = struct.unpack("<c3xi", objects.read_exactly(stream, 8))
            objects.check_shape(length, 1)
            parts[token[1]] = objects.Header(kind + b"M", 1, length).read_cells(stream)
        else:
            parts[token[1]] = objects.Header.read(stream).read_cells(stream)
    if stream.read(10) != b"</DiagGMM>":
        raise DataError(objects.TRUNCATED)
    return parts


def _text_parts(data: bytes) -> dict[bytes, Array]:
    if b"<DiagGMM>" not in data[:32] or b"</DiagGMM>" not in data:
        raise DataError("it does not lie between <DiagGMM> and </DiagGMM>.")
    return {token: objects.parse_text_matrix(body) for token, body in re.findall(rb"<(\w+)>\s*\[([^]]*)\]", data)}


def write_gmm(gmm: DiagGMM, path: PathLike, *, text: bool = False) -> None:
    """Write a GMM for Kaldi's gmm-global-* programs.

    Args:
        gmm: The mixture.
        path: The file to write.
        text: Whether to write Kaldi's text form, and not its binary one.
    """
    precisions = 1 / gmm.variances
    constants = np.log(gmm.weights) - 0.5 * (np.log(2 * np.pi * gmm.variances) + gmm.means**2 * precisions).sum(1)
    parts = {
        "GCONSTS": constants,
        "WEIGHTS": gmm.weights,
        "MEANS_INVVARS": gmm.means * precisions,
        "INV_VARS": precisions,
    }
    with atomic_file(path) as file:
        file.write(b"<DiagGMM> \n" if text else objects.BINARY + b"<DiagGMM> ")
        for token, values in parts.items():
            file.write(f"<{token}> ".encode())
            if values.ndim == 2:
                file.write(objects.encode_matrix(values, "text" if text else "binary").removeprefix(objects.BINARY))
            elif text:
                file.write(f" [ {' '.join(f'{value:.9g}' for value in values)} ]\n".encode())
            else:
                file.write(b"FV " + struct.pack("<bi", 4, len(values)) + values.astype("<f4").tobytes())
        file.write(b"</DiagGMM> \n" if text else b"</DiagGMM> ")
