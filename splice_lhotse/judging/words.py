"""Text as it is compared, and the errors between two word sequences."""

import collections
import unicodedata
from collections.abc import Callable, Sequence

from ..errors import DataError

TextNormaliser = Callable[[str], str]
APOSTROPHES = "'’ʼ"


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
    """The substitutions, deletions and insertions of a cheapest alignment."""
    from rapidfuzz.distance import Levenshtein

    edits = collections.Counter(edit.tag for edit in Levenshtein.editops(list(reference), list(hypothesis)))
    return edits["replace"], edits["delete"], edits["insert"]
