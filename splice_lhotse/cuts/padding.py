"""Tells padding from speech in what Lhotse hands to a transform or an extractor, which is never a cut's length."""

import numpy as np

from ..numerics import Array

#: Lhotse pads stored features with log(1e-10), and mixing makes that up to a few times as large.
STORED_PADDING = -19.0
#: So many frames beside digital silence hold some of it, and some of the speech.
STRADDLING = 3
#: Digital silence is padding if it lasts this many seconds: at either end of the audio, and within it.
AT_ENDS, WITHIN = 0.01, 0.2


def _runs(mask: Array) -> list[tuple[int, int]]:
    """The start and the stop of each stretch that is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def unpadded_spans(frames: Array, padding_value: float, supervised: list[slice]) -> list[slice]:
    """(T, D) -> the stretches between paddings.

    A frame of padding or of digital silence is blank: its columns are equal, but for an energy or c0 at one end.
    Digital silence within a supervision is part of the speech.
    """
    is_blank = np.zeros(len(frames), bool)
    if frames.shape[1] > 3:
        is_blank = np.minimum(np.ptp(frames[:, 1:], axis=1), np.ptp(frames[:, :-1], axis=1)) < 1e-3
    is_padding = (is_blank & (frames < STORED_PADDING).all(axis=1)) | (np.abs(frames - padding_value) <= 1e-3).all(
        axis=1
    )
    is_speech = np.zeros(len(frames), bool)
    for span in supervised or [slice(*run) for run in _without_blank_ends(is_blank, is_padding)]:
        is_speech[span] = True
    is_silence = is_blank & ~is_padding & ~is_speech
    spans = []
    for start, stop in _runs(~is_padding & ~is_silence):
        if is_speech[start:stop].any():
            first, last = start + np.flatnonzero(is_speech[start:stop])[[0, -1]]
            start = first if start and is_silence[start - 1] and first - start <= STRADDLING else start
            stop = last + 1 if is_silence[stop : stop + 1].any() and stop - last - 1 <= STRADDLING else stop
        spans.append(slice(int(start), int(stop)))
    return spans


def _without_blank_ends(is_blank: Array, is_padding: Array) -> list[tuple[int, int]]:
    sounding = (start + np.flatnonzero(~is_blank[start:stop]) for start, stop in _runs(~is_padding))
    return [(indices[0], indices[-1] + 1) for indices in sounding if len(indices)]


def unpadded_times(samples: Array, rate: int) -> list[tuple[float, float]] | None:
    """(N,) -> the start and end in seconds of each stretch between paddings. None if there is no padding."""
    is_padding = np.zeros(len(samples), bool)
    for start, stop in _runs(samples == 0):
        if stop - start >= rate * (AT_ENDS if start == 0 or stop == len(samples) else WITHIN):
            is_padding[start:stop] = True
    return [(start / rate, stop / rate) for start, stop in _runs(~is_padding)] if is_padding.any() else None
