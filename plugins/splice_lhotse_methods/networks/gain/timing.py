"""How far the `gain` network looks ahead, and how far it reaches. This needs no torch."""

#: The first convolution halves time and frequency, and the second halves frequency again.
TIME_STRIDE, BAND_STRIDE = 2, 4
#: The convolutions alone see this many steps ahead, where a step is TIME_STRIDE frames.
CONVOLUTIONS_AHEAD = 3
#: The layers' dilations are the powers of two up to 32, over and over.
CYCLE = 6
#: The statistics that normalise a frame come from this many frames, up to that one.
WINDOW = 400
#: A network that may raise bands does so by less than this many nats of power, which is 60 dB.
HIGHEST = 13.8


def delay_of(layers: int, lookahead: int) -> int:
    """How many frames late the output comes. With the odd frame that may wait, it is within the look-ahead."""
    return TIME_STRIDE * (CONVOLUTIONS_AHEAD + sum(lag for lag, centred in plan(layers, lookahead) if centred))


def plan(layers: int, lookahead: int) -> list[tuple[int, bool]]:
    """Each layer's dilation, and whether it may look ahead by that much. The earliest layers come first."""
    result, spare = [], (lookahead - 1) // TIME_STRIDE - CONVOLUTIONS_AHEAD
    for layer in range(layers):
        lag = 2 ** (layer % CYCLE)
        result.append((lag, lag <= spare))
        spare -= lag if lag <= spare else 0
    return result
