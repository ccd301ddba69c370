"""What a cut consists of: its speech and its noise, its padding, and who says what."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from lhotse import MonoCut, MultiCut, SupervisionSegment
from lhotse.cut import Cut, MixedCut, PaddingCut
from lhotse.utils import fastcopy

from ..core.source import Part
from ..errors import DataError

#: Times that are this many seconds apart count as the same.
TOLERANCE = 1e-3
#: A speaker fills a cut by talking for this share of it.
FILLS = 0.9


class Leaf(NamedTuple):
    """A cut that is no mixture, at its place in one."""

    cut: Cut
    offset: float
    #: Whether it was added at an SNR, which makes it noise even if someone talks in it.
    is_noise: bool


def leaves(cut: Cut, offset: float = 0.0, is_noise: bool = False) -> Iterator[Leaf]:
    """Everything that sounds. Padding and muted tracks do not."""
    if isinstance(cut, MixedCut):
        for track in audible_tracks(cut):
            yield from leaves(track.cut, offset + track.offset, is_noise or track.snr is not None)
    elif not isinstance(cut, PaddingCut):
        yield Leaf(cut, offset, is_noise)


def audible_tracks(cut: MixedCut) -> list[Any]:
    return [track for track in cut.tracks if not getattr(track, "mute", False)] or cut.tracks


def speech_and_noise(cut: Cut) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
    """The indices of a mixture's audible tracks, or None if it holds no noise.

    Speech is the supervised tracks, or without any the first. Noise is what else sounds at the same time.
    """
    if not isinstance(cut, MixedCut) or cut.num_channels > 1:
        return None
    unpadded = {
        index: track for index, track in enumerate(audible_tracks(cut)) if not isinstance(track.cut, PaddingCut)
    }
    supervised = [index for index, track in unpadded.items() if track.cut.supervisions and track.snr is None]
    leads = supervised or list(unpadded)[:1]

    def overlap(one: Any, other: Any) -> float:
        end = min(track.offset + track.cut.duration for track in (one, other))
        return end - max(one.offset, other.offset)

    def is_noise(track: Any) -> bool:
        return track.snr is not None or any(overlap(track, unpadded[lead]) > TOLERANCE for lead in leads)

    noise = tuple(index for index, track in unpadded.items() if index not in leads and is_noise(track))
    return (tuple(index for index in unpadded if index not in noise), noise) if noise else None


def parts(cut: Cut, channel: int | None) -> tuple[Part, ...]:
    """The stretches in which something sounds. Empty if that is the whole cut."""
    times: list[list[float]] = []
    for leaf in sorted(leaves(cut), key=lambda leaf: leaf.offset):
        end = leaf.offset + leaf.cut.duration
        if times and leaf.offset <= times[-1][1] + TOLERANCE:
            times[-1][1] = max(times[-1][1], end)
        else:
            times.append([leaf.offset, end])
    if not times:
        raise DataError("it is nothing but padding. Remove it.")
    if times[0][0] <= TOLERANCE and times[0][1] >= cut.duration - TOLERANCE:
        return ()
    spoken = supervisions_of(cut, channel)
    return tuple(Part(start, end, *labels(spoken, start, end)) for start, end in times)


def supervisions_of(cut: Cut, channel: int | None) -> list[SupervisionSegment]:
    """Those of the speech that is heard, in order, and in the cut's own time."""
    sounding, heard = list(leaves(cut)), []
    speaking = [leaf for leaf in sounding if not leaf.is_noise and leaf.cut.supervisions]
    for leaf in speaking or sounding:
        own = leaf.cut.channel if isinstance(leaf.cut.channel, list) else [leaf.cut.channel]
        chosen = set(own[channel : channel + 1] if channel is not None and len(own) > 1 else own)
        on_channel = [supervision for supervision in leaf.cut.supervisions if chosen & _channels(supervision)]
        # A single microphone hears everyone, whichever channel the transcriber listened to.
        if not on_channel and len(own) == 1:
            on_channel = leaf.cut.supervisions
        heard += [supervision.with_offset(leaf.offset) for supervision in on_channel]
    return sorted(heard, key=lambda supervision: supervision.start)


def _channels(supervision: SupervisionSegment) -> set[int]:
    return set(supervision.channel) if isinstance(supervision.channel, list) else {supervision.channel}


def labels(supervisions: list[SupervisionSegment], start: float, end: float) -> tuple[str | None, str | None]:
    """The text and the speaker between two times. Neighbours that only reach into it do not count."""

    def within(supervision: SupervisionSegment) -> float:
        return min(supervision.end, end) - max(supervision.start, start)

    touching = [supervision for supervision in supervisions if within(supervision) >= 0]
    inside = [supervision for supervision in touching if within(supervision) >= supervision.duration / 2] or touching
    seconds: dict[str, float] = {}
    for supervision in inside:
        if supervision.speaker is not None:
            seconds[supervision.speaker] = seconds.get(supervision.speaker, 0) + within(supervision)
    speaker = max(seconds, key=seconds.__getitem__, default=None)
    if speaker is not None and seconds[speaker] >= FILLS * (end - start):
        inside = [supervision for supervision in inside if supervision.speaker in (speaker, None)]
    texts = [supervision.text for supervision in inside if supervision.text is not None]
    return " ".join(texts) if texts else None, None if speaker is None else str(speaker)


def on_channel(cut: Cut, channel: int | None) -> Cut:
    """Of a cut with several channels, the one that was chosen, with its own supervisions."""
    if not isinstance(cut, MultiCut) or channel is None or not 0 <= channel < len(cut.channel):
        return cut
    chosen = cut.channel[channel]
    supervisions = [fastcopy(supervision, channel=chosen) for supervision in supervisions_of(cut, channel)]
    return MonoCut(cut.id, cut.start, cut.duration, chosen, supervisions, recording=cut.recording, custom=cut.custom)
