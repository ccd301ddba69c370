"""Lets a transcript match Whisper's words, whatever their capitals and punctuation."""

import collections
import re
import unicodedata
from typing import Any

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

#: Such as [noise] and <unk>.
TAG = re.compile(r"\[[^\]]*\]|<[^>]*>")
#: A token that holds a part of a character's bytes is decoded as this.
PART = "\ufffd"


def spoken(text: str) -> str:
    """The words alone, with single spaces. Apostrophes inside words stay."""
    text = unicodedata.normalize("NFC", TAG.sub(" ", text)).replace("’", "'")
    letters = "".join(" " if _is_mark(letter) and letter != "'" else letter for letter in text)
    return " ".join(filter(None, (word.strip("'") for word in letters.split())))


def _is_mark(letter: str) -> bool:
    return unicodedata.category(letter).startswith("P")


class Spellings:
    """Which tokens differ only in case, and which are no words at all."""

    def __init__(self, tokenizer: Any, size: int) -> None:
        # The end of the text. The tokens after it are the languages, the tasks and the times.
        end = tokenizer.eos_token_id
        texts = tokenizer.batch_decode([[token] for token in range(end)], clean_up_tokenization_spaces=False)
        self._keys = [str(token) + PART if PART in text else text.lower() for token, text in enumerate(texts)]
        self._alike = collections.defaultdict(list)
        for token, key in enumerate(self._keys):
            self._alike[key].append(token)
        #: (V,): true for what the scorer would drop, and the decoder is therefore free to say.
        self.ignored = torch.ones(size, dtype=torch.bool)
        self.ignored[: end + 1] = torch.tensor([*map(_is_punctuation, texts), False])

    def of(self, tokens: list[int]) -> Tensor:
        """(U, K): the spellings of each token, padded with −1."""
        rows = [self._alike[self._keys[token]] for token in tokens]
        return pad_sequence([torch.tensor(row) for row in rows], batch_first=True, padding_value=-1)


def _is_punctuation(text: str) -> bool:
    """A lone apostrophe is not, since it can be a token in the middle of a word."""
    return text != "'" and bool(text.strip()) and all(map(_is_mark, text.strip()))
