"""Pronunciations: each word is one or more sequences of units."""

import itertools
import re

from ..errors import DataError
from ..files.paths import PathLike
from ..files.text import read_lines, words

Lexicon = dict[str, list[list[str]]]

#: No phone is named like this, though one may be a whole number.
FRACTION = re.compile(r"\d*\.\d+(e-\d+)?|\de-\d+")
#: How CMU numbers a word's further pronunciations.
VARIANT = re.compile(r"(?<=.)\(\d+\)$")


def read_lexicon(path: PathLike) -> Lexicon:
    """Read a word and its phones on each line, and a line for each pronunciation.

    That is Kaldi's lexicon.txt. Its lexiconp.txt and the dictionaries of CMU and PocketSphinx are read too.
    """
    lines = [
        (number, words(line.partition(" #")[0])) for number, line in read_lines(path) if not line.startswith(";;;")
    ]
    # Kaldi's scripts write the probability of a word's likeliest pronunciation as a bare 1.
    weighted = all(fields[1] == "1" or FRACTION.fullmatch(fields[1]) for _, fields in lines if len(fields) > 1)
    lexicon: Lexicon = {}
    for number, (word, *units) in lines:
        phones = list(itertools.dropwhile(FRACTION.fullmatch, units[1:] if weighted else units))
        if not phones:
            raise DataError(f"{path}, line {number}: '{word}' has no pronunciation. Add its phones.")
        ways = lexicon.setdefault(VARIANT.sub("", word), [])
        if phones not in ways:
            ways.append(phones)
    if not lexicon:
        raise DataError(f"{path} is empty. List a word and its phones on each line.")
    return lexicon
