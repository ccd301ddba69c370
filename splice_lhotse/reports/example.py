"""The one utterance that a report shows and plays."""

import math
from typing import NamedTuple

from ..core.pipeline import Pipeline, run
from ..errors import SpliceError
from ..numerics import Array
from ..parallel.corpus import Corpus
from ..recognition.hearing import resynthesiser_of, sound_of
from .scores import Score, snr_of

#: No more of it is played than this many seconds.
LONGEST = 20
NOISY, COMPENSATED = "noisy", "compensated: "
#: From the natural log of a power to decibels.
DECIBELS = 10 / math.log(10)


class Example(NamedTuple):
    """Each dict is by title. The last two are empty if the features are not known to be made from mel bands."""

    id: str
    features: dict[str, Array]
    #: (T, B), in dB.
    gains: dict[str, Array]
    #: The samples and their rate.
    sounds: dict[str, tuple[Array, int]]


def example_of(corpus: Corpus, scores: list[Score], pipelines: dict[str, Pipeline]) -> Example:
    id = min(scores, key=_unsuitability).id
    noisy = next(utterance for utterance in corpus if utterance.id == id)
    versions = {NOISY: (Pipeline(), noisy)}
    if noisy.clean is not None:
        versions = {"clean": (Pipeline(), noisy.clean_side())} | versions
    versions |= {COMPENSATED + name: (pipeline, noisy) for name, pipeline in pipelines.items() if pipeline.stages}
    panels = {title: run(pipeline, side.replace(clean=None, text=None)) for title, (pipeline, side) in versions.items()}
    example = Example(id, panels, {}, {})
    try:
        resynthesiser = resynthesiser_of(corpus)
    except SpliceError:  # the features are stored, are not made from mel bands, or come from an unregistered extractor
        return example
    for title, (pipeline, side) in versions.items():
        if pipeline.stages:
            example.gains[title] = DECIBELS * resynthesiser.log_gains_of(pipeline, side, panels[title])
        if side.sound:
            samples, rate = sound_of(resynthesiser, pipeline, side, panels[title])
            example.sounds[title] = samples[: LONGEST * rate].copy(), rate
    if noisy.clean is not None:
        example.gains["clean"] = DECIBELS * resynthesiser.log_gains(noisy.features, noisy.clean)
    return example


def _unsuitability(score: Score) -> tuple[float, int]:
    """A few words near 5 dB show both damage and something to recover."""
    snr = snr_of(score.condition)
    return abs(40 if snr is None else snr - 5), abs(score.words - 4)
