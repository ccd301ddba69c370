"""Pronunciations: each word is one or more sequences of units."""

import re

from ..errors import DataError
from ..files.paths import PathLike
from ..files.text import read_lines, words

Lexicon = dict[str, list[list[str]]]

PROBABILITY = re.compile(r"[01]?\.\d+(e-\d+)?")
#: How CMU numbers a word's further pronunciations.
VARIANT = re.compile(r"(?<=.)\(\d+\)$")


def read_lexicon(path: PathLike) -> Lexicon:
    """Read a word and its phones on each line, and a line for each pronunciation.

    That is Kaldi's lexicon.txt. Its lexiconp.txt and the dictionaries of CMU and PocketSphinx are read too.
    """
    lines = [
        (number, words(line.partition(" #")[0])) for number, line in read_lines(path) if not line.startswith(";;;")
    ]
    weighted = all(len(fields) > 2 and PROBABILITY.fullmatch(fields[1]) for _, fields in lines)
    lexicon: Lexicon = {}
    for number, (word, *units) in lines:
        if not units:
            raise DataError(f"{path}, line {number}: '{word}' has no pronunciation. Add its phones.")
        ways = lexicon.setdefault(VARIANT.sub("", word), [])
        if (phones := units[1:] if weighted else units) not in ways:
            ways.append(phones)
    if not lexicon:
        raise DataError(f"{path} is empty. List a word and its phones on each line.")
    return lexicon
