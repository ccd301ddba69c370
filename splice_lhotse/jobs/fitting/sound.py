"""Decides whether a fit works on audio, where its sources also have stored features, or only those."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path

from ...core.pipeline import Pipeline
from ...core.source import ReadOptions
from ...errors import CommandRefused, DataError
from ...features.opening import open_frontend
from ...inputs.opening import Input
from ...inputs.sources import SourceLike, open_source
from ...parallel.corpus import Corpus
from ...progress import log
from ...utterances.utterance import Need
from .guides import Guides


def choose_audio(
    sources: Sequence[SourceLike], options: ReadOptions, stages: Pipeline, guides: Guides, denoiser: str | None
) -> tuple[ReadOptions, bool]:
    """The options to read with, and whether each utterance must remember where its audio is."""
    with_audio = dataclasses.replace(options, prefer_audio=True)
    recogniser = guides.recogniser
    if denoiser is not None or Need.AUDIO in stages.needs() or guides.take_audio:
        return with_audio, True
    if not recogniser or not stages.chooser():
        return options, False
    # Only folders are looked at, since another source may not bear a second reading.
    has_features = all(_has(source, "feats.scp") for source in sources)
    if options.prefer_audio or not has_features or not all(_has(source, "wav.scp") for source in sources):
        return options, True
    # Features can be made again only if the recogniser knows how. Denoising is then a candidate.
    if not guides.may_have_loss or not (frontend := open_frontend(recogniser.frontend())):
        return options, True
    try:
        for source in sources:
            _check_audio(source, with_audio, frontend.sampling_rate)
    except (CommandRefused, DataError) as error:
        log.info("The stored features are used. With the audio, denoising would be a candidate too. %s", error)
        return options, True
    log.info("The features are made again from wav.scp, so that denoising is a candidate.")
    return with_audio, True


def _has(source: SourceLike, name: str) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.isfile(Path(source, name))  # noqa: PTH113


def _check_audio(source: SourceLike, options: ReadOptions, rate: int | None) -> None:
    first = open_source(source, options).first()
    if first is None or not first.is_audio or rate not in (None, first.rate()):
        raise DataError(f"The wav.scp of {source} does not give audio at the recogniser's rate.")


def with_common_audio(corpus: Corpus, dev: Input | None, stages: Pipeline, denoiser: str | None) -> Corpus:
    """The corpus offers its audio only if all that the recogniser will judge on has audio too."""
    first = next(iter(corpus))
    has_audio = {
        "the noisy speech": Need.AUDIO in corpus.available,
        "the clean speech": (first.clean is None or first.clean_sound is not None)
        and (corpus.unpaired is None or Need.AUDIO in corpus.unpaired.available),
        "the dev set": dev is None or dev.is_audio,
    }
    if not (lacking := [name for name, is_met in has_audio.items() if not is_met]):
        return corpus
    if denoiser is not None or Need.AUDIO in stages.needs():
        raise DataError(f"A denoiser works on audio, and {lacking[0]} has only stored features. Pass its recordings.")
    return corpus.replace(available=corpus.available - {Need.AUDIO})
