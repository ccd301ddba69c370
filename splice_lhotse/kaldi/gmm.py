"""Kaldi's DiagGmm files, such as final.dubm."""

import struct
from pathlib import Path

import numpy as np

from ..errors import DataError
from ..files.atomic import atomic_file
from ..files.paths import PathLike, reading
from ..numerics import DiagGMM
from . import objects
from .fields import Fields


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
        return next_gmm(Fields(data))
    except DataError as error:
        raise DataError(f"{path} is not a Kaldi diagonal GMM like final.dubm: {error}") from error


def next_gmm(fields: Fields) -> DiagGMM:
    fields.expect("<DiagGMM>")
    if fields.accept("<GCONSTS>"):  # they follow from the rest
        fields.array()
    parts = []
    for token in ("<WEIGHTS>", "<MEANS_INVVARS>", "<INV_VARS>"):
        fields.expect(token)
        parts.append(fields.array())
    fields.expect("</DiagGMM>")
    weights, scaled, precisions = parts
    agree = scaled.size and scaled.shape == precisions.shape and weights.shape == (1, len(scaled))
    in_range = agree and all((np.abs(part) < 1e30).all() for part in parts)
    if not in_range or precisions.min() < 1e-30 or weights.min() < 0 or weights.sum() <= 0:
        raise DataError("its parameters are inconsistent.")
    return DiagGMM(weights[0].astype(float), scaled.astype(float) / precisions, 1 / precisions.astype(float))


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
