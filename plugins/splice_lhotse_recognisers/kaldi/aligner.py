"""Aligns transcripts with a system, as steps/align_si.sh does."""

import functools
import string
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from splice_lhotse import RecogniserError
from splice_lhotse.plugin import Array

from .programs import Programs, numbered_rows, read_symbols, scratch_with

SETTINGS = ("--transition-scale=1.0", "--acoustic-scale=0.1", "--self-loop-scale=0.1", "--beam=10", "--retry-beam=40")
#: A transcript says too little to learn from if the lexicon lacks more than this share of its words.
MOST_UNKNOWN = 0.5


@dataclass(frozen=True)
class Aligner:
    model: Path
    lang: Path
    programs: Programs

    def align(self, observations: Sequence[Array], texts: Sequence[str]) -> list[Array | None]:
        """The (T,) transition-ids of each (T, O) matrix. None where its words are unknown, or cannot be aligned."""
        transcripts = [self._word_ids(text) for text in texts]
        with scratch_with(observations) as folder:
            rows = (" ".join(map(str, [number, *ids])) for number, ids in enumerate(transcripts) if ids)
            (folder / "text").write_text("".join(f"{row}\n" for row in rows))
            sources = (self.model.with_name("tree"), self.model, self.lang / "L.fst", "ark:text")
            disambiguation = f"--read-disambig-syms={self.lang / 'phones' / 'disambig.int'}"
            self.programs.run(folder, "compile-train-graphs", disambiguation, *sources, "ark:graphs")
            tables = ("ark:graphs", "ark:feats.ark", "ark,t:-")
            found = numbered_rows(self.programs.run(folder, "gmm-align-compiled", *SETTINGS, self.model, *tables))
        return [np.array(found[number]) if found.get(number) else None for number in range(len(texts))]

    def _word_ids(self, text: str) -> list[int]:
        """A word is looked up as it is written, and failing that without its case and its punctuation."""
        words, folded, unknown = self._lexicon
        ids = [
            words.get(word) or folded.get(word.casefold().strip(string.punctuation), unknown)
            for word in text.split()
            if word in words or word.strip(string.punctuation)
        ]
        return ids if ids.count(unknown) <= MOST_UNKNOWN * len(ids) else []

    @functools.cached_property
    def _lexicon(self) -> tuple[dict[str, int], dict[str, int], int]:
        remedy = "Name the lang folder that it was trained with: --recogniser-option lang=data/lang"
        if not (self.lang / "L.fst").is_file() or not (self.lang / "oov.int").is_file():
            raise RecogniserError(f"Aligning needs a lexicon, and {self.lang} lacks L.fst or oov.int. {remedy}")
        own = self.model.with_name("phones.txt")
        if own.is_file() and _phones(own) != _phones(self.lang / "phones.txt"):
            raise RecogniserError(f"{self.lang} has other phones than {self.model}. {remedy}")
        words = read_symbols(self.lang / "words.txt")
        spoken = {
            word: number for word, number in words.items() if number and not word.startswith(("#", "<s>", "</s>"))
        }
        return spoken, {word.casefold(): number for word, number in spoken.items()}, self._unknown_word()

    def _unknown_word(self) -> int:
        if not (text := (self.lang / "oov.int").read_text("latin-1").strip()).isdecimal():
            raise RecogniserError(f"{self.lang / 'oov.int'} must hold one number. Make the lang folder again.")
        return int(text)


def _phones(path: Path) -> dict[str, int]:
    return {phone: number for phone, number in read_symbols(path).items() if not phone.startswith("#")}
