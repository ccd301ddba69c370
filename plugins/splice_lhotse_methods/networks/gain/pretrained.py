"""Which features a pretrained `gain` network can serve."""

from splice_lhotse.plugin import Filterbank, Layout

BUILTIN = "builtin:speech"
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
