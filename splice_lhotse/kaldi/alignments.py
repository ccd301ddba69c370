"""Tells Kaldi's two kinds of alignment apart."""

from collections.abc import Sequence

import numpy as np

from ..numerics import Array

#: The share of the long runs that must look like a self-loop beside its exit. Pdf-ids stay far below it.
TYPICAL = 0.9
#: A state's transitions have consecutive ids, and there are hardly ever more than this. In silence there are four.
MOST_TRANSITIONS = 6


def are_transition_ids(alignments: Sequence[Array]) -> bool:
    """Whether (T,) alignments hold transition-ids, as ali.*.gz does, and not pdf-ids.

    A state's self-loop has an id near those of its ways out, of which one is taken for a single frame. Kaldi puts that
    frame before the loops, or with --reorder=false after them.

    Args:
        alignments: Some utterances' alignments.
    """
    ids = np.concatenate(alignments)
    starts = np.flatnonzero(np.diff(ids, prepend=-1))
    values, lengths = ids[starts], np.diff(starts, append=len(ids))
    is_long = lengths > 1
    can_be_exit = ~np.isin(values, values[is_long])  # what repeats anywhere is a self-loop
    beside_exit = [
        np.roll(can_be_exit, side) & (np.abs(np.roll(values, side) - values) < MOST_TRANSITIONS) for side in (1, -1)
    ]
    return bool(ids.min() > 0 and is_long.any() and max(found[is_long].mean() for found in beside_exit) > TYPICAL)
