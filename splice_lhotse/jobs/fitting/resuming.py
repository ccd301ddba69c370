"""Gives a fit a folder for its finished candidates, which outlasts the fit only if that fails."""

import glob
import hashlib
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...core.denoising import open_denoiser
from ...files.paths import PathLike, is_special, real_path
from ...parallel.corpus import Corpus
from ...progress import log
from ...utterances.utterance import Utterance
from ...version import __version__
from .guides import Guides

DIGITS = 10


@contextmanager
def resumable(corpus: Corpus, output: PathLike | None, guides: Guides, has_dev: bool) -> Iterator[Corpus]:
    """The folder lies beside the output. Its name holds a digest of all that the candidates depend on."""
    if not output or is_special(output) or guides.listener is None:
        yield corpus
        return
    # Without a dev set, the judge's speakers must have been kept out of the training.
    facts = (__version__, has_dev, _of_data(corpus), _of_guides(corpus))
    path = real_path(output)
    prefix = f"{path.name}.unfinished-"
    folder = path.with_name(prefix + hashlib.sha256(repr(facts).encode()).hexdigest()[:DIGITS])
    try:
        yield corpus.replace(finished=folder)
    except BaseException:
        if folder.is_dir():
            log.warning("The finished candidates are kept in %s. Run the same command again to take them up.", folder)
        raise
    for left in path.parent.glob(glob.escape(prefix) + "[0-9a-f]" * DIGITS):  # also of tries on other data
        shutil.rmtree(left, ignore_errors=True)


def _of_data(corpus: Corpus) -> tuple[Any, ...]:
    checksums = [side.sum(_checksum) for side in (corpus, corpus.unpaired) if side]
    return checksums, corpus.seed, corpus.frontend, corpus.lookahead, corpus.lexicon


def _checksum(utterances: list[Utterance]) -> int:
    total = 0
    for one in utterances:
        arrays = (one.features, one.clean, one.noise, one.alignment)
        contents = [None if array is None else zlib.crc32(array.tobytes()) for array in arrays]
        total += zlib.crc32(repr((one.id, one.text, one.speaker, one.environment, contents)).encode())
    return total


def _of_guides(corpus: Corpus) -> tuple[Any, ...]:
    """What teaches is known by its numbers, since a name outlasts a change. What only judges is free to change."""
    value = None
    if corpus.loss is not None:
        from ...recognition.losses import trial_value

        value = f"{trial_value(corpus.loss, corpus):.5g}"
    weights = () if corpus.teacher is None else corpus.teacher.parameters()
    sums = [f"{weight.detach().float().abs().sum().item():.5g}" for weight in weights]
    denoiser = corpus.denoiser and open_denoiser(corpus.denoiser).checksum()
    return value, type(corpus.teacher).__name__, sums, denoiser
