"""Decides whether a fit reads the audio of a source that also has stored features."""

import dataclasses
import os
from pathlib import Path

from ...core.pipeline import Pipeline
from ...core.source import ReadOptions
from ...errors import CommandRefused, DataError
from ...inputs.sources import SourceLike, open_source
from ...progress import log
from ...utterances.utterance import Need
from .guides import Guides


def choose_audio(
    noisy: SourceLike, options: ReadOptions, stages: Pipeline, guides: Guides, denoiser: str | None
) -> tuple[ReadOptions, bool]:
    """The options to read with, and whether each utterance must remember where its audio is."""
    with_audio = dataclasses.replace(options, prefer_audio=True)
    recogniser = guides.recogniser
    if denoiser is not None or Need.AUDIO in stages.needs() or (recogniser and recogniser.takes == "audio"):
        return with_audio, True
    if not recogniser or not stages.chooser():
        return options, False
    # Features can be made again only if the recogniser knows how. Denoising is then a candidate.
    can_extract = guides.may_have_loss and recogniser.frontend() is not None
    return with_audio if can_extract and _has_readable_audio(noisy, options, with_audio) else options, True


def _has_readable_audio(noisy: SourceLike, options: ReadOptions, with_audio: ReadOptions) -> bool:
    """Only a folder is looked at, since another source may not bear a second reading."""
    if options.prefer_audio or not isinstance(noisy, str | os.PathLike) or not Path(noisy, "feats.scp").is_file():
        return False
    try:
        first = open_source(noisy, with_audio, "the noisy side").first()
        return first is not None and first.is_audio and first.rate() > 0
    except (CommandRefused, DataError) as error:
        log.info("The stored features are used. With the audio, denoising would be a candidate too. %s", error)
        return False
