"""Gives a fit a folder for its finished candidates, which outlasts the fit only if that fails."""

import hashlib
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...files.paths import PathLike, is_special, real_path
from ...parallel.corpus import Corpus
from ...progress import log
from ...utterances.utterance import Utterance
from ...version import __version__
from .guides import Guides


@contextmanager
def resumable(corpus: Corpus, output: PathLike | None, record: dict[str, Any], guides: Guides) -> Iterator[Corpus]:
    """The folder lies beside the output. Its name holds a digest of all that the candidates depend on."""
    if not output or is_special(output) or guides.listener is None:
        yield corpus
        return
    clean = corpus.unpaired and corpus.unpaired.sum(_checksum)
    facts = (__version__, record, corpus.sum(_checksum), clean, corpus.frontend, corpus.lookahead, guides.label)
    path = real_path(output)
    folder = path.with_name(f"{path.name}.unfinished-{hashlib.sha256(repr(facts).encode()).hexdigest()[:10]}")
    try:
        yield corpus.replace(finished=folder)
    except BaseException:
        if folder.is_dir():
            log.warning("The finished candidates are kept in %s. Run the same command again to take them up.", folder)
        raise
    shutil.rmtree(folder, ignore_errors=True)


def _checksum(utterances: list[Utterance]) -> int:
    """Of all but the noisy features, whose statistics are in the record."""
    labels = sum(zlib.crc32(repr((one.id, one.text, one.speaker, one.environment)).encode()) for one in utterances)
    arrays = (array for one in utterances for array in (one.clean, one.alignment) if array is not None)
    return labels + sum(zlib.crc32(array.tobytes()) for array in arrays)
