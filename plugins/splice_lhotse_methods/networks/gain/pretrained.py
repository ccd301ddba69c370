"""Which features a pretrained `gain` network can serve."""

import functools

import numpy as np

from splice_lhotse.plugin import Array, Filterbank, Layout

#: The first only lowers bands, and the second may raise them too.
BUILTIN, MENDING = "builtin:speech", "builtin:speech-2"
#: Fewer dimensions than this tell too little about the spectrum.
FEWEST_DIMENSIONS = 20
#: Frames may come this many times as often, or as seldom, as those that it was trained on.
TEMPO = 1.26
#: The bands must reach this frequency, as a telephone's do.
LOWEST_TOP = 3300


def filterbank_of(layout: Layout) -> Filterbank:
    """Where stored features do not tell, they are taken to be Lhotse's or Kaldi's, of 16 kHz audio."""
    return layout.filterbank or Filterbank(int(layout.is_band.sum()))


def misfit(layout: Layout | None, own: Filterbank) -> str | None:
    """Why a network that was trained on those bands cannot serve the layout. None if it can."""
    if layout is None:
        return "the features are not known to be raw mel energies"
    theirs = filterbank_of(layout)
    if layout.dim < min(FEWEST_DIMENSIONS, own.count):
        return f"{layout.dim} dimensions are too few for it"
    if not 1 / TEMPO < theirs.shift / own.shift < TEMPO:
        return f"it takes a frame every {1000 * own.shift:g} ms, and not every {1000 * theirs.shift:g} ms"
    if theirs.high < min(LOWEST_TOP, own.high) or theirs.low > own.high / 8:
        return f"bands from {theirs.low:g} to {theirs.high:g} Hz are too narrow for it"
    return None


@functools.lru_cache(8)
def conversion(layout: Layout, own: Filterbank | None) -> dict[str, Array]:
    """(B, O) `into` and (O,) `offsets` for the log energies, and (O, B) `out_of` for the log gains.

    It is empty if the layout has the network's own bands.
    """
    theirs, count = filterbank_of(layout), len(layout.is_band)
    if own is None or (theirs == own and layout.is_band.all()):
        return {}
    into = np.zeros((count, own.count), np.float32)
    out_of = np.full((own.count, count), 1 / own.count, np.float32)  # an energy takes the mean
    into[layout.is_band], offsets = theirs.conversion(own)
    out_of[:, layout.is_band] = own.onto(theirs)
    return {"into": into, "offsets": offsets, "out_of": out_of}
