"""Kaldi's GMM acoustic models, such as final.mdl, and the arrays that are kept beside them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import DataError
from ..files.paths import PathLike, reading
from ..numerics import Array, DiagGMM
from .fields import Fields
from .gmm import next_gmm

#: What else may follow the transitions, by its first token.
OTHER_KINDS = {
    "<Nnet3>": "an nnet3 or chain model",
    "<Nnet>": "an nnet2 model",
    "<SGMM2>": "a subspace GMM",
    "": "a model of transitions alone, as nnet1 has",
}
#: For each state of a phone's HMM, the states that its transitions lead to.
Topology = list[list[int]]


class _OtherKind(Exception):
    pass


@dataclass(frozen=True, eq=False)
class AcousticModel:
    """A GMM for each pdf-id."""

    pdfs: list[DiagGMM]
    #: (transitions + 1,): each transition-id's pdf-id. They count from 1.
    pdf_ids: Array


def read_model(path: PathLike) -> AcousticModel:
    """Read a GMM system's acoustic model.

    Args:
        path: A binary or text file that Kaldi wrote, such as final.mdl.

    Raises:
        DataError: if the file is missing or damaged, or holds another kind of model, which the message names.
    """
    with reading(path):
        fields = Fields(Path(path).read_bytes())
    try:
        pdf_ids = _transitions(fields)
        if kind := OTHER_KINDS.get(fields.peek()):
            raise _OtherKind(kind)
        return AcousticModel(_pdfs(fields, pdf_ids), pdf_ids)
    except _OtherKind as kind:
        raise DataError(
            f"{path} is {kind}, and only GMM systems can be read. It can still judge: "
            "write a script that decodes, and pass 'command:./decode.sh'."
        ) from None
    except DataError as error:
        raise DataError(f"{path} is damaged, or is not a Kaldi model like final.mdl: {error}") from error


def read_array(path: PathLike) -> Array:
    """Read a file of one matrix, such as final.mat. A vector, such as final.occs, comes as one row.

    Args:
        path: A binary or text file that Kaldi wrote.

    Raises:
        DataError: if the file is missing or damaged.
    """
    with reading(path):
        fields = Fields(Path(path).read_bytes())
    try:
        array = fields.array()
        if not array.size or not (np.abs(array) < 1e30).all():
            raise DataError("it is empty, or holds NaN or Inf.")
    except DataError as error:
        raise DataError(f"{path} is damaged, or is not a Kaldi matrix: {error}") from error
    return array.astype(float)


def _pdfs(fields: Fields, pdf_ids: Array) -> list[DiagGMM]:
    fields.expect("<DIMENSION>")
    dim = fields.integer()
    fields.expect("<NUMPDFS>")
    pdfs = [next_gmm(fields) for _ in range(fields.count())]
    if any(gmm.dim != dim for gmm in pdfs) or pdf_ids.min() < 0 or pdf_ids.max() >= len(pdfs):
        raise DataError("its Gaussians do not agree with its transitions.")
    return pdfs


def _transitions(fields: Fields) -> Array:
    """Ids run through the states in the order of the file, and within each through its topology's transitions."""
    fields.expect("<TransitionModel>")
    fields.expect("<Topology>")
    topologies = _binary_topologies(fields) if fields.is_binary else _text_topologies(fields)
    fields.expect("</Topology>")
    kind = "Tuples" if fields.peek() == "<Tuples>" else "Triples"
    fields.expect(f"<{kind}>")
    states = []
    for _ in range(fields.count()):
        phone, state, forward = (fields.integer() for _ in range(3))
        looping = fields.integer() if kind == "Tuples" else forward
        if not 0 <= state < len(topologies.get(phone, ())):
            raise DataError(f"its topology has no state {state} of phone {phone}.")
        states.append((state, topologies[phone][state], forward, looping))
    fields.expect(f"</{kind}>")
    fields.expect("<LogProbs>")
    if fields.array().size != 1 + sum(len(destinations) for _, destinations, _, _ in states):
        raise DataError("its transitions do not agree with its topology.")
    fields.expect("</LogProbs>")
    fields.expect("</TransitionModel>")
    pdf_ids = [
        looping if destination == state else forward
        for state, destinations, forward, looping in states
        for destination in destinations
    ]
    return np.array([0, *pdf_ids], np.int32)


def _binary_topologies(fields: Fields) -> dict[int, Topology]:
    phones, entry_of = fields.packed_integers(), fields.packed_integers()
    count = fields.integer()
    classes = 2 if count == -1 else 1  # that mark gives each self-loop a pdf class of its own
    count = fields.count() if count == -1 else count

    def state() -> list[int]:
        for _ in range(classes):
            fields.integer()
        return [_destination(fields) for _ in range(fields.count())]

    entries = [[state() for _ in range(fields.count())] for _ in range(count)]
    if not all(0 <= phone < len(entry_of) and 0 <= entry_of[phone] < count for phone in phones):
        raise DataError("a phone has no topology.")
    return {int(phone): entries[entry_of[phone]] for phone in phones}


def _text_topologies(fields: Fields) -> dict[int, Topology]:
    topologies = {}
    while fields.accept("<TopologyEntry>"):
        fields.expect("<ForPhones>")
        states: Topology = []
        while not fields.accept("</ForPhones>"):
            topologies[fields.integer()] = states
        while fields.accept("<State>"):
            fields.integer()
            while fields.peek().endswith("PdfClass>"):
                fields.token()
                fields.integer()
            states.append([])
            while fields.accept("<Transition>"):
                states[-1].append(_destination(fields))
            fields.expect("</State>")
        fields.expect("</TopologyEntry>")
    return topologies


def _destination(fields: Fields) -> int:
    destination = fields.integer()
    fields.skip_number()  # its probability
    return destination
