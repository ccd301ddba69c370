"""Text as it is compared, and the errors between two word sequences."""

import collections
import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from ..errors import DataError

TextNormaliser = Callable[[str], str]
#: In a long recording, this many words are as much evidence as an utterance of their own.
STRETCH_WORDS = 50
#: [noise], [door slams], <unk>, </s>, {breath} and ++UM++. Round brackets often hold words that were spoken.
TAGS = re.compile(r"\[[^][]*\]|<[^<>\s][^<>]*>|\{[^{}\s]*\}|\+\+\w+\+\+")
#: Apostrophes; Arabic's stroke that lengthens a word; and invisible marks that Unicode does not class as formatting.
UNHEARD = re.compile("['‘’ʼ\u0640\u034f\u115f\u1160\u180b-\u180d\ufe00-\ufe0f\U000e0100-\U000e01ef]")
#: How Unicode's names of characters begin, in the scripts that put no space between words.
UNSPACED = ("CJK", "IDEOGRAPHIC", "BOPOMOFO", "HIRAGANA", "KATAKANA", "THAI", "LAO", "KHMER", "MYANMAR")
BY_CHARACTER = "Scripts without spaces are scored by character, so each of their characters counts as a word."
#: Where its words are longer than this on average, they must be whole phrases.
LONGEST_MEAN = 7
UNSPLIT = (
    "The normaliser leaves phrases without spaces, and each counts as one word. Have it put spaces between characters."
)


def plain_text(text: str) -> str:
    """Without tags, case, punctuation or invisible marks, and with spaces around the characters of unspaced scripts."""
    folded = unicodedata.normalize("NFKD", text).casefold()
    folded = folded.replace("i\u0307", "i")  # Turkish İ leaves its dot behind
    visible = "".join(itertools.filterfalse(_is_unheard, TAGS.sub(" ", folded)))
    return "".join(map(_spaced, unicodedata.normalize("NFKC", visible)))


@functools.cache
def _is_unheard(letter: str) -> bool:
    return bool(UNHEARD.match(letter)) or (unicodedata.category(letter) in ("Cf", "Cc") and not letter.isspace())


@functools.cache
def _spaced(letter: str) -> str:
    if unicodedata.category(letter).startswith("P") or letter in "♩♪♫♬":
        return " "
    return f" {letter} " if is_unspaced(letter) else letter


def is_unspaced(word: str) -> bool:
    """Whether it begins in a script that puts no space between words."""
    return unicodedata.name(word[0], "").startswith(UNSPACED)


def is_by_character(words: Iterable[str]) -> bool:
    """Whether there are characters of an unspaced script among them, and each is a word of its own."""
    return {len(word) for word in words if is_unspaced(word)} == {1}


def notes_on(words: Iterable[str]) -> list[str]:
    """What a reader should know of an error rate over these words of the references."""
    lengths = [len(word) for word in words if is_unspaced(word)]
    if lengths and sum(lengths) > LONGEST_MEAN * len(lengths):
        return [UNSPLIT]
    return [BY_CHARACTER] if set(lengths) == {1} else []


def scored_words(text: str, normaliser: TextNormaliser | None = None) -> list[str]:
    """The words that count, under the user's normaliser or else `plain_text`."""
    try:
        return str.split((normaliser or plain_text)(text))
    except Exception as error:
        raise DataError(
            f"The text normaliser failed on '{text[:80]}' ({type(error).__name__}: {error}). "
            "It must take a string and return one."
        ) from error


def word_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> tuple[int, int, int]:
    """The substitutions, deletions and insertions of a cheapest alignment. Ties go to the fewest substitutions."""
    from rapidfuzz.distance import Levenshtein

    # A substitution costs a hair more than the others, so the remainder counts them.
    unit = len(reference) + 1
    cost = Levenshtein.distance(list(reference), list(hypothesis), weights=(unit, unit, unit + 1))
    errors, substitutions = divmod(cost, unit)
    deletions = (errors - substitutions + len(reference) - len(hypothesis)) // 2
    return substitutions, deletions, errors - substitutions - deletions


def stretches(reference: list[str], hypothesis: list[str]) -> list[tuple[int, int]]:
    """The words and the errors of each stretch of an utterance. All but long ones are a single stretch."""
    from rapidfuzz.distance import Levenshtein

    count = len(reference) // STRETCH_WORDS
    if count < 2:
        return [(len(reference), Levenshtein.distance(reference, hypothesis))]

    def stretch_of(position: int) -> int:
        return min(position // STRETCH_WORDS, count - 1)

    words = collections.Counter(map(stretch_of, range(len(reference))))
    errors = collections.Counter(stretch_of(edit.src_pos) for edit in Levenshtein.editops(reference, hypothesis))
    return [(words[number], errors[number]) for number in range(count)]


def missed_words(reference: list[str], hypothesis: list[str]) -> tuple[str, ...]:
    """The words of the reference that are left over, when as many as can be are matched in order."""
    from rapidfuzz.distance import LCSseq

    return tuple(reference[edit.src_pos] for edit in LCSseq.editops(reference, hypothesis) if edit.tag == "delete")
