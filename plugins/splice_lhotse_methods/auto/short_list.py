"""The methods that a recogniser gets to choose from."""

import copy
from typing import NamedTuple

from splice_lhotse import DataError, PipelineError
from splice_lhotse.plugin import Corpus, Pipeline, log, warn

from ..wrappers.blend import Blend
from .situation import Situation

#: Only the gain network needs many speakers. The other methods get about this much of the speech.
SAMPLE_FRAMES = 900_000
#: `neural` rarely wins with a neural recogniser, so there it gets this many updates at the most.
BRIEF_UPDATES = 400
PRETRAINED = "gain(minutes=0)"
#: The strengths at which a gain network is tried, the likeliest first.
STRENGTHS = (0.7, 0.85, 0.55, 1)


class Method(NamedTuple):
    name: str
    text: str
    #: The strengths at which the `blend` in the text is tried. Each is a candidate.
    strengths: tuple[float, ...] = ()


def short_list(situation: Situation) -> list[Method]:
    """The likeliest winner comes first. `gain` learns to leave clean speech alone, and the rest need `gate`."""
    pretrained = []
    if situation.suits_pretrained:
        pretrained.append(Method("pretrained", f"blend({PRETRAINED})", STRENGTHS))
    if not situation.clean_frames:
        methods = [*pretrained, Method("mean shift", situation.mean_shift("noisy"))]
        if situation.labelled and situation.suggests_hmm:
            inner = f"splice(components={situation.components()}, transform=bias)"
            methods.insert(0, Method("P-SPLICE", f"{situation.mean_shift('noisy')} | p-splice({inner})"))
        return methods
    networks = _networks(situation) if situation.suits_networks(judged=True) else []
    if not networks:
        log.info("No network is trained, since there are %s.", situation.describe_data())
    mean_shift = Method("mean shift", situation.gated(situation.mean_shift("clean")))
    return [*networks[:1], *pretrained, *networks[1:], _splice(situation), mean_shift]


def _networks(situation: Situation) -> list[Method]:
    pairs = f"pairs={str(situation.paired).lower()}"
    if situation.suggests_hmm:
        gain = Method("gain", f"gain({pairs}, loss=cepstral, remix=0.1, minutes=6)")
        neural = Method("neural", f"gate(neural({pairs}))")
    else:
        updates = min(BRIEF_UPDATES, situation.clean_frames // 100)
        minutes = 3 if situation.suits_pretrained else 6.5
        gain = Method("gain", f"blend(gain({pairs}, minutes={minutes}))", STRENGTHS)
        neural = Method("neural", f"gate(blend(neural({pairs}, updates={updates})))", (0.5, 1))
    methods = [gain] if situation.layout else []
    if not situation.streaming:
        methods.append(neural)
    return methods


def _splice(situation: Situation) -> Method:
    components = situation.components(256 if situation.suggests_hmm and situation.paired else 64)
    mapping = f"splice(components={components}, prior=100)"
    if not situation.paired:
        mapping = f"nonstereo-splice(components={components})"
    smoothed = situation.smoothed(mapping)
    if situation.suggests_hmm:
        return Method("SPLICE", situation.gated(f"{situation.mean_shift('clean')} | {smoothed}"))
    return Method("SPLICE", situation.gated(f"blend({smoothed})"), (0.5, 1))


def fit_candidates(methods: list[Method], corpus: Corpus) -> dict[str, Pipeline]:
    candidates = {}
    count = corpus.sum(len) * SAMPLE_FRAMES // corpus.frames
    with corpus.subset(max(1, count)).stored() as sample:
        for number, method in enumerate(methods, 1):
            log.info("Fitting method %d of %d: %s.", number, len(methods), method.name)
            pipeline = Pipeline.parse(method.text)
            try:
                pipeline.fit(corpus if method.name == "gain" else sample)
            except (DataError, PipelineError) as error:
                warn(f"{method.name} could not be fitted, and is left out. {error}")
                continue
            for strength in method.strengths:
                candidates[f"{method.name}, strength {strength:g}"] = _at_strength(pipeline, strength)
            if not method.strengths:
                candidates[method.name] = pipeline
    # A distant microphone brings a new channel and noise at once. The two cures need no fitting together.
    gains = [name for name in candidates if name.startswith(("gain, ", "pretrained, "))]
    if gains and "mean shift" in candidates:
        stages = [*candidates["mean shift"].stages, *candidates[gains[0]].stages]
        candidates[f"mean shift, then {gains[0]}"] = Pipeline(stages)
    return candidates


def _at_strength(pipeline: Pipeline, strength: float) -> Pipeline:
    copied = copy.deepcopy(pipeline)
    for stage in copied.components():
        if isinstance(stage, Blend):
            stage.strength = float(strength)
    return copied
