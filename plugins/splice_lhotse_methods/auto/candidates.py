"""Fits the short list, within the time."""

import copy
import itertools

from splice_lhotse import DataError, PipelineError
from splice_lhotse.plugin import Corpus, Need, Pipeline, Wrapper, fit_candidate, log, warn

from ..denoising.stage import Denoise
from ..networks.adapter.stage import Adapter
from ..wrappers.blend import Blend
from .short_list import Method

#: Only the networks that train against the clock need many speakers. The other methods get about this much speech.
SAMPLE_FRAMES = 900_000
#: What a fit of the usual length has for training.
USUAL_MINUTES = 11


def fit_candidates(methods: list[Method], corpus: Corpus) -> dict[str, Pipeline]:
    wanted = sum(method.minutes for method in methods)
    share = corpus.minutes / max(wanted, USUAL_MINUTES)
    if wanted:
        log.info("Training should take at most %s minutes. Change that with --minutes.", f"{share * wanted:.2g}")
    fitted = {}
    count = corpus.sum(len) * SAMPLE_FRAMES // corpus.frames
    with corpus.subset(max(1, count)).stored() as sample:
        # The longest comes last, where it can make up for any time that was lost.
        for number, method in enumerate(sorted(methods, key=lambda method: method.minutes), 1):
            log.info("Fitting method %d of %d: %s.", number, len(methods), method.name)
            pipeline = Pipeline.parse(method.text_for(share * method.minutes))
            try:
                fitted[method] = fit_candidate(pipeline, corpus if method.name == "gain" else _for(pipeline, sample))
            except (DataError, PipelineError) as error:
                warn(f"{method.name} could not be fitted, and is left out. {error}")
    forms = [_forms(method, fitted[method]) for method in methods if method in fitted]
    # The first two are the judge's favourites. If one method fails, so will its other strengths, most likely.
    favourites = [each[0] for each in forms[:2]]
    candidates = dict(itertools.chain(favourites, *forms))
    candidates |= {method.inner_name: _without_adapter(one) for method, one in fitted.items() if method.inner_name}
    # A distant microphone brings a new channel and noise at once. The two cures need no fitting together.
    gains = [name for name in candidates if name.startswith(("gain, strength", "pretrained, strength"))]
    if gains and "mean shift" in candidates:
        stages = [*candidates["mean shift"].stages, *candidates[gains[0]].stages]
        candidates[f"mean shift, then {gains[0]}"] = Pipeline(stages)
    return candidates


def _for(pipeline: Pipeline, corpus: Corpus) -> Corpus:
    """A method that needs transcripts throughout gets the part of the corpus that the loss can score."""
    if Need.TEXT not in pipeline.needs() - corpus.available:
        return corpus
    labelled = corpus.filter(lambda one: bool(one.text) or one.alignment is not None)
    return labelled.replace(available=corpus.available | {Need.TEXT})


def _forms(method: Method, pipeline: Pipeline) -> list[tuple[str, Pipeline]]:
    """The candidates that one fitted method gives."""
    if method.strengths:
        return [(f"{method.name}, strength {value:g}", _at_strength(pipeline, value)) for value in method.strengths]
    return [(method.name, pipeline)]


def _without_adapter(pipeline: Pipeline) -> Pipeline:
    """Any wrapper around the adapter stays."""
    outer = copy.copy(pipeline.stages[0])
    assert isinstance(outer, Wrapper)
    if isinstance(outer, Adapter):
        return outer.inner
    outer.inner = _without_adapter(outer.inner)
    return Pipeline([outer])


def _at_strength(pipeline: Pipeline, strength: float) -> Pipeline:
    copied = copy.deepcopy(pipeline)
    for stage in copied.components():
        if isinstance(stage, Blend | Denoise):
            stage.strength = float(strength)
    return copied
