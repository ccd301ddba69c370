"""The one utterance that a report shows and plays."""

from ..core.pipeline import Pipeline, run
from ..errors import SpliceError
from ..numerics import Array
from ..parallel.corpus import Corpus
from ..recognition.hearing import resynthesiser_of, sound_of
from ..utterances.utterance import Utterance
from .scores import Score, snr_of

#: No more of it is played than this many seconds.
LONGEST = 20


def example_of(
    corpus: Corpus, scores: list[Score], pipelines: dict[str, Pipeline]
) -> tuple[tuple[str, dict[str, Array]], dict[str, tuple[Array, int]]]:
    """Its id and its features under several titles, and under the same titles its samples and their rate."""
    id = min(scores, key=_unsuitability).id
    noisy = next(utterance for utterance in corpus if utterance.id == id)
    versions = {"noisy": (Pipeline(), noisy)}
    if noisy.clean is not None:
        versions = {"clean": (Pipeline(), noisy.clean_side())} | versions
    versions |= {f"compensated: {name}": (pipeline, noisy) for name, pipeline in pipelines.items() if pipeline.stages}
    panels = {title: run(pipeline, side.replace(clean=None, text=None)) for title, (pipeline, side) in versions.items()}
    return (id, panels), _sounds(corpus, versions, panels)


def _unsuitability(score: Score) -> tuple[float, int]:
    """A few words near 5 dB show both damage and something to recover."""
    snr = snr_of(score.condition)
    return abs(40 if snr is None else snr - 5), abs(score.words - 4)


def _sounds(
    corpus: Corpus, versions: dict[str, tuple[Pipeline, Utterance]], panels: dict[str, Array]
) -> dict[str, tuple[Array, int]]:
    try:
        resynthesiser = resynthesiser_of(corpus)
    except SpliceError:  # the features are stored, are not made from mel bands, or come from an unregistered extractor
        return {}
    whole = {
        title: sound_of(resynthesiser, *version, panels[title])
        for title, version in versions.items()
        if version[1].sound
    }
    return {title: (samples[: LONGEST * rate].copy(), rate) for title, (samples, rate) in whole.items()}
