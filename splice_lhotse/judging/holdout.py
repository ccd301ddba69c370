"""Sets speech aside for the recogniser to judge on. A front end does better on voices that it was fitted on."""

import collections
from typing import NamedTuple

import numpy as np

from ..core.corpus import Corpus
from ..core.utterance import Utterance
from ..errors import DataError, warn

#: The judge gets this share of the speech, but no more than about this many frames.
SHARE, MOST_FRAMES = 0.2, 300_000
#: If that is fewer utterances than this, it gets more, up to half of the speech.
FEWEST_UTTERANCES = 24
#: A recording with a clean side counts as several utterances if it is longer than LONG frames.
LONG, PIECE = 3600, 1000


class Split(NamedTuple):
    rest: Corpus
    held: list[Utterance]
    #: Empty if utterances had to be held out in place of speakers.
    speakers: list[str]


def hold_out_speakers(corpus: Corpus, most_frames: int = MOST_FRAMES) -> Split:
    corpus = corpus.map_shards(lambda utterances: [piece for each in utterances for piece in _pieces(each)])
    rows = corpus.sum(lambda utterances: [(each.id, each.speaker, len(each.features)) for each in utterances])
    if len(rows) < 2:
        raise DataError("One short utterance cannot both fit a front end and judge it. Supply more, or pass --dev.")
    # Where a data directory does not know the speaker, it gives the utterance's own id.
    speakers = _choose(
        [(None if speaker == id else speaker, frames) for id, speaker, frames in rows], most_frames, corpus.seed
    )
    ids = frozenset(id for id, speaker, _ in rows if speaker in speakers)
    if not ids:
        warn(
            "No speaker can be held out, so the recogniser judges on voices that the front end was fitted on, "
            "and may overrate it. Label several speakers with --utt2spk, or pass --dev."
        )
        ids = frozenset(_choose([(id, frames) for id, _, frames in rows], most_frames, corpus.seed) or [rows[0][0]])
    held = to_judge_on(corpus.filter(lambda each: each.id in ids), most_frames)
    return Split(corpus.filter(lambda each: each.id not in ids), held, sorted(speakers))


def to_judge_on(corpus: Corpus, most_frames: int = MOST_FRAMES) -> list[Utterance]:
    """As many of the utterances as a judge can use, in memory and in a seeded order."""
    count = corpus.sum(len)
    chosen = [each.copy() for each in corpus.subset(max(FEWEST_UTTERANCES, count * most_frames // corpus.frames))]
    return [chosen[index] for index in np.random.default_rng(corpus.seed).permutation(len(chosen))]


def _pieces(utterance: Utterance) -> list[Utterance]:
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
        if sum(held) + sum(sizes[names[index]]) <= total / 2:
            chosen.add(names[index])
            held += sizes[names[index]]
    return chosen
