"""Opens a name or an object as a source, and gives it its labels."""

import dataclasses
import os
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Union

import numpy as np
from numpy.typing import ArrayLike

from ..core.source import Entries, Entry, ReadOptions, Source
from ..errors import DataError
from ..files.paths import PathLike
from ..kaldi.tables import Table, alignment_source
from ..readers.layouts import KINDS, named_source
from ..readers.side_tables import with_kaldi_table, with_table
from ..utterances.data import InMemory
from ..utterances.utterance import Utterance

if TYPE_CHECKING:
    from lhotse import CutSet

LABEL_FILES = {"text": "text", "speaker": "utt2spk", "environment": "utt2env"}
#: A path or a Kaldi specifier, a CutSet, a dict from ids to (T, D) features, or the utterances that `read` yields.
SourceLike = Union[PathLike, "CutSet", Mapping[str, ArrayLike], Iterable[Utterance]]


def open_source(source: Any, options: ReadOptions, role: str = "the input", **tables: Table | None) -> Source:
    """Open any input. `tables` give text, speaker and environment, over those that it brings itself."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    given = {label: table for label, table in tables.items() if table is not None}
    own = {label: path for label, file in LABEL_FILES.items() if (path := _own_table(name, file))}
    if name is None:
        opened = _from_object(source, options, role)
    else:  # other transcripts replace those beside a recording, which then must not cut it
        opened = named_source(name, dataclasses.replace(options, copying=options.copying or "text" in given | own))
    if next(opened.entries.peek(), None) is None:
        raise DataError(f"{opened.name} holds no utterances. Check the path, or the step that wrote it.")
    for label in LABEL_FILES:  # the text comes first, since the speakers that it brings give way to utt2spk
        if label in given:
            opened = with_table(opened, given[label], label, required=label == "text" and not options.copying)
        elif label in own:
            opened = (with_kaldi_table if opened.directory else with_table)(opened, own[label], label)
    return opened


def open_alignments(alignments: Any, options: ReadOptions) -> Source:
    if isinstance(alignments, str | os.PathLike):
        return alignment_source(os.fspath(alignments), options)
    name = "the alignments"
    return Source(
        name, Entries(Entry(id, InMemory(np.asarray(states, np.int32)), name) for id, states in alignments.items())
    )


def _own_table(folder: str | None, name: str) -> str | None:
    """Where a directory of ours had to rename its speakers for Kaldi's sake, the real ones are in utt2spk.true."""
    paths = (f"{folder.removeprefix('htk:')}/{name}{end}" for end in (".true", "")) if folder else ()
    return next(filter(os.path.isfile, paths), None)


def _from_object(source: Any, options: ReadOptions, role: str) -> Source:
    if isinstance(source, Mapping):
        return Source(role, Entries(Entry(str(id), InMemory(matrix), role) for id, matrix in source.items()))
    if "lhotse" in sys.modules and isinstance(source, sys.modules["lhotse"].CutSet):
        from ..manifests.source import cuts_source

        return cuts_source(source, options, role)
    wrong = DataError(f"{role} is a {type(source).__name__}. Pass a CutSet, a dict of arrays, or the name of {KINDS}.")
    if not isinstance(source, Iterable):
        raise wrong

    def entry(utterance: object) -> Entry:
        if not isinstance(utterance, Utterance):
            raise wrong
        return Entry(
            utterance.id, InMemory(utterance.features), role, utterance.text, utterance.speaker, utterance.environment
        )

    return Source(role, Entries(map(entry, source)))
