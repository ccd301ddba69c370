"""Keeps each speaker's utterances together, for a recogniser that normalises by the speaker's statistics."""

import collections
import functools
from collections.abc import Iterable

from ..parallel.corpus import Corpus, Shard
from ..parallel.job import batched
from ..parallel.shards import SHARD_FRAMES
from ..utterances.utterance import Utterance


def speaker_of(utterance: Utterance) -> str:
    """The name that a recogniser is given, without spaces. One person in two conditions is two speakers."""
    parts = (utterance.speaker, utterance.environment or "") if utterance.speaker else (utterance.id,)
    return "-".join(" ".join(parts).split())


def by_speaker(utterances: Iterable[Utterance]) -> list[list[Utterance]]:
    """A list for each speaker, in the order in which they first speak."""
    groups = collections.defaultdict(list)
    for utterance in utterances:
        groups[speaker_of(utterance)].append(utterance)
    return list(groups.values())


def in_whole_speakers(corpus: Corpus) -> Corpus:
    """The same utterances, in shards that split no speaker. A shard exceeds the usual size by one speaker at most."""
    frames, places = collections.Counter[str](), collections.defaultdict[str, set[int]](set)
    for number, counted in enumerate(corpus.workers.map(_frames_by_speaker, corpus.shards)):
        frames.update(counted)
        for speaker in counted:
            places[speaker].add(number)
    size = min(SHARD_FRAMES, frames.total() // corpus.workers.count)

    def shard_of(speakers: list[str]) -> Shard:
        numbers = sorted({number for speaker in speakers for number in places[speaker]})
        return functools.partial(_gathered, [corpus.shards[number] for number in numbers], frozenset(speakers))

    return corpus.replace(shards=tuple(map(shard_of, batched(frames, frames.__getitem__, size))))


def _frames_by_speaker(shard: Shard) -> dict[str, int]:
    return {speaker_of(group[0]): sum(len(each.features) for each in group) for group in by_speaker(shard())}


def _gathered(shards: list[Shard], speakers: frozenset[str]) -> list[Utterance]:
    return [utterance.copy() for shard in shards for utterance in shard() if speaker_of(utterance) in speakers]
