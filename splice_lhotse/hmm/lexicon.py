"""Pronunciations: each word is one or more sequences of units."""

from ..files.paths import PathLike
from ..files.text import read_lines, words
from ..errors import DataError

Lexicon = dict[str, list[list[str]]]


def read_lexicon(path: PathLike) -> Lexicon:
    """Read Kaldi's lexicon.txt: a word and its phones on each line, and a line for each pronunciation."""
    lexicon: Lexicon = {}
    for number, line in read_lines(path):
        word, *units = words(line)
        if not units:
            raise DataError(f"{path}, line {number}: '{word}' has no pronunciation. Add its phones.")
        if units not in lexicon.setdefault(word, []):
            lexicon[word].append(units)
    if not lexicon:
        raise DataError(f"{path} is empty. List a word and its phones on each line.")
    return lexicon
