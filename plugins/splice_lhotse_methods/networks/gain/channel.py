"""Brings the clean side of a pair to the noisy side's level. Two microphones rarely share one."""

import numpy as np

from splice_lhotse.plugin import Array, Layout, Utterance

#: A band's loud and quiet moments are each this share of its frames, going by the clean side.
SHARE = 0.1
#: A band shows its channel if, on the noisy side, the loud moments stand this many nats above the quiet ones.
AUDIBLE = 2.0
#: A difference of this many nats, which is 3 dB, may come from noise or reverberation, and is let be.
TOLERANCE = 0.7
#: The level of a channel is that of this quantile of its bands.
PASSBAND = 0.9


def level_matched(layout: Layout, pair: Utterance, keeps_colour: bool = False) -> Utterance:
    """The pair, with the clean speech as the noisy side's microphone would have heard it.

    A network that only attenuates would learn nothing from a target that is louder than its input, and only
    to turn everything down from one that is quieter. For one that can mend the channel, the target `keeps_colour`.
    """
    noisy, clean = layout.to_bands(pair.features), layout.to_bands(pair.target)
    channel = _channel(noisy, clean)
    if keeps_colour:
        channel = np.quantile(channel, PASSBAND, keepdims=True).astype(np.float32)
    return pair.replace(clean=layout.with_gains(pair.target, np.broadcast_to(channel, clean.shape)))


def _channel(noisy: Array, clean: Array) -> Array:
    """(T, B) twice -> (B,) log gains. A band that noise swamps follows its neighbours."""
    count = max(1, int(SHARE * len(clean)))
    quiet, loud = (np.argpartition(sign * clean, count - 1, axis=0)[:count] for sign in (1, -1))

    def median(values: Array, frames: Array) -> Array:
        return np.median(np.take_along_axis(values, frames, axis=0), axis=0)

    measured = median(noisy - clean, loud)
    audible = np.flatnonzero(median(noisy, loud) - median(noisy, quiet) > AUDIBLE)
    expected = np.zeros(len(measured))
    if len(audible):
        expected = np.interp(np.arange(len(measured)), audible, measured[audible])
        # A rise in only some bands is more likely a noise that comes and goes, such as birdsong.
        expected = expected.clip(max=max(0, np.quantile(measured[audible], 0.25)))
    channel = np.minimum(measured, expected).astype(np.float32)
    return channel - channel.clip(-TOLERANCE, TOLERANCE)
