"""Text as it is compared, and the errors between two word sequences."""

import collections
import unicodedata
from collections.abc import Callable, Sequence

from ..errors import DataError

TextNormaliser = Callable[[str], str]
APOSTROPHES = "'’ʼ"
#: In a long recording, this many words are as much evidence as an utterance of their own.
STRETCH_WORDS = 50


def plain_text(text: str) -> str:
    """Without case or punctuation. An apostrophe vanishes, and any other mark separates words."""
    letters = (letter for letter in unicodedata.normalize("NFKC", text).casefold() if letter not in APOSTROPHES)
    return "".join(" " if unicodedata.category(letter).startswith("P") else letter for letter in letters)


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

    count = max(1, len(reference) // STRETCH_WORDS)

    def stretch_of(position: int) -> int:
        return min(position // STRETCH_WORDS, count - 1)

    words = collections.Counter(map(stretch_of, range(len(reference))))
    errors = collections.Counter(stretch_of(edit.src_pos) for edit in Levenshtein.editops(reference, hypothesis))
    return [(words[number], errors[number]) for number in range(count)]
