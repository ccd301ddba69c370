"""Prepares transcribed speech for the methods that train an HMM of their own."""

import collections

from splice_lhotse import DataError
from splice_lhotse.hmm import read_lexicon
from splice_lhotse.plugin import Corpus, warn

Lexicon = dict[str, list[list[str]]]


def word_counts(corpus: Corpus) -> collections.Counter[str]:
    return corpus.sum(
        lambda utterances: collections.Counter(" ".join(utterance.text or "" for utterance in utterances).split())
    )


def pronounceable(corpus: Corpus, path: str) -> tuple[Corpus, Lexicon | None]:
    """The utterances whose words all have a pronunciation, and the lexicon under the transcripts' spellings.

    The lexicon is the one at `path`, or else that of `fit --lexicon`. With neither, every utterance is kept.
    """
    given = read_lexicon(path) if path else corpus.lexicon
    corpus = corpus.replace(lexicon=None)
    if given is None:
        return corpus, None
    folded = {word.casefold(): ways for word, ways in given.items()}
    spoken = word_counts(corpus)
    lexicon = {word: ways for word in spoken if (ways := given.get(word) or folded.get(word.casefold()))}
    unknown = frozenset(spoken) - set(lexicon)
    kept = corpus.filter(lambda utterance: unknown.isdisjoint((utterance.text or "").split()))
    if unknown:
        examples = ", ".join(sorted(unknown)[:3])
        if not kept.frames:
            raise DataError(f"Every utterance has a word that is not in the lexicon, such as {examples}. Add them.")
        warn(
            f"The lexicon lacks {len(unknown)} words, such as {examples}. The utterances that hold them, "
            f"{1 - kept.frames / corpus.frames:.0%} of the speech, are left out."
        )
    return kept, lexicon
