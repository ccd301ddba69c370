"""Sets speech aside for the recogniser to judge on. A front end does better on voices that it was fitted on."""

import collections
from typing import NamedTuple

import numpy as np

from ..parallel.corpus import Corpus
from ..recognition.speakers import speaker_of
from ..scoring.evidence import original_id
from ..utterances.utterance import Need, Utterance

#: The judge gets this share of the speech, but no more than about this many frames.
SHARE, MOST_FRAMES = 0.2, 300_000
#: If that is fewer utterances than this, it gets more, up to this share of the speech.
FEWEST_UTTERANCES, MOST_SHARE = 24, 0.5
#: A recording with a clean side counts as several utterances if it is longer than LONG frames.
LONG, PIECE = 3600, 1000
#: If only a part of the speech is transcribed, and less than this, the judge needs all of that part.
SHARED_FRAMES = 7_500


class Split(NamedTuple):
    rest: Corpus
    held: list[Utterance]
    #: Empty if utterances had to be held out in place of speakers.
    speakers: list[str]


class _Piece(NamedTuple):
    """The fields from `speaker` to `id` are what can be held out, from the best to the last resort."""

    speaker: str | None
    recording: str
    id: str
    frames: int


def hold_out_speakers(corpus: Corpus, most_frames: int = MOST_FRAMES, whole: bool = False) -> Split:
    """It holds nothing out of a single short utterance. `whole` is as for `to_judge_on`."""
    pieces = corpus.sum(lambda utterances: [piece for utterance in utterances for piece in _describe(utterance)])
    for level in ("speaker", "recording", "id"):
        groups = _choose([(getattr(piece, level), piece.frames) for piece in pieces], most_frames, corpus.seed)
        ids = frozenset(piece.id for piece in pieces if getattr(piece, level) in groups)
        if len(ids) >= max(1, min(FEWEST_UTTERANCES / 2, SHARE * len(pieces))):
            break
    held = corpus.map_shards(
        lambda utterances: [part for utterance in utterances for part in _cut(utterance) if part.id in ids]
    )
    rest = corpus.map_shards(lambda utterances: [part for utterance in utterances for part in _without(utterance, ids)])
    if level == "id":  # what is left of a recording has no transcript
        rest = rest.replace(available=rest.available - {Need.TEXT, Need.TEXT_OR_ALIGNMENTS})
    return Split(
        rest, to_judge_on(held, most_frames, whole) if ids else [], sorted(groups) if level == "speaker" else []
    )


def hold_out_transcribed(corpus: Corpus, whole: bool = False) -> Split:
    """For speech without a clean side, where only what has a transcript can be judged on."""
    transcribed = corpus.filter(lambda utterance: utterance.text is not None)
    if transcribed.frames in (0, corpus.frames):
        return hold_out_speakers(corpus, whole=whole)
    if transcribed.frames < SHARED_FRAMES:
        held = to_judge_on(transcribed, whole=whole)
    else:
        held = hold_out_speakers(transcribed, whole=whole).held
    ids = frozenset(utterance.id for utterance in held)
    speakers = frozenset(utterance.speaker for utterance in held if utterance.speaker not in (None, utterance.id))
    others = corpus.filter(lambda utterance: utterance.id not in ids and utterance.speaker not in speakers)
    if others.frames >= (1 - MOST_SHARE) * corpus.frames:
        return Split(others, held, sorted(filter(None, speakers)))
    return Split(corpus.filter(lambda utterance: utterance.id not in ids), held, [])


def original_of(utterance: Utterance) -> str:
    return original_id(utterance.id, utterance.environment, utterance.text)


def _describe(utterance: Utterance) -> list[_Piece]:
    # Where a data directory does not know the speaker, it gives the utterance's own id.
    speaker = None if utterance.speaker == utterance.id else utterance.speaker
    recording = original_of(utterance)
    return [_Piece(speaker, recording, part.id, len(part.features)) for part in _cut(utterance)]


def _without(utterance: Utterance, held: frozenset[str]) -> list[Utterance]:
    parts = _cut(utterance)
    kept = [part for part in parts if part.id not in held]
    return [utterance] if len(kept) == len(parts) else kept


def to_judge_on(corpus: Corpus, most_frames: int = MOST_FRAMES, whole: bool = False) -> list[Utterance]:
    """As many of the utterances as a judge can use, in memory and in a seeded order. `whole` splits no speaker."""
    count = max(FEWEST_UTTERANCES, corpus.sum(len) * most_frames // corpus.frames)
    chosen = [utterance.copy() for utterance in (_some_speakers(corpus, count) if whole else corpus.subset(count))]
    return [chosen[index] for index in np.random.default_rng(corpus.seed).permutation(len(chosen))]


def _some_speakers(corpus: Corpus, count: int) -> Corpus:
    """A seeded choice of speakers who have that many utterances between them."""
    sizes = collections.Counter(corpus.sum(lambda utterances: list(map(speaker_of, utterances))))
    names = sorted(sizes)
    shuffled = [names[index] for index in np.random.default_rng(corpus.seed).permutation(len(names))]
    enough = np.searchsorted(np.cumsum([sizes[name] for name in shuffled]), count) + 1
    chosen = frozenset(shuffled[:enough])
    return corpus.filter(lambda utterance: speaker_of(utterance) in chosen)


def _cut(utterance: Utterance) -> list[Utterance]:
    """A piece has no transcript, so it needs a clean side for its reference."""
    return utterance.pieces(PIECE) if len(utterance.features) > LONG and utterance.clean is not None else [utterance]


def _choose(rows: list[tuple[str | None, int]], most_frames: int, seed: int) -> set[str]:
    """Groups to hold out, given each utterance's group and frames."""
    sizes: dict[str, list[int]] = collections.defaultdict(list)
    for group, frames in rows:
        if group is not None:
            sizes[group].append(frames)
    total, names = sum(frames for _, frames in rows), sorted(sizes)
    chosen, held = set(), list[int]()
    for index in np.random.default_rng(seed).permutation(len(names)):
        if sum(held) >= min(SHARE * total, most_frames) and len(held) >= FEWEST_UTTERANCES:
            break
        if sum(held) + sum(sizes[names[index]]) <= MOST_SHARE * total:
            chosen.add(names[index])
            held += sizes[names[index]]
    return chosen
