"""The default pipeline: whichever method suits what the user has."""

from dataclasses import dataclass

from splice_lhotse.plugin import Corpus, Pipeline, Wrapper, log, option, warn

from .candidates import fit_candidates
from .short_list import PRETRAINED, short_list
from .situation import Situation

CHECK = "Check the result with `evaluate --recogniser`, or let `fit --recogniser` choose the whole pipeline."


@dataclass
class Auto(Wrapper):
    """Choose a method by the features and the data, and say which. The model records the choice.

    Given a recogniser, it fits a short list of methods, and the recogniser chooses.
    """

    name = "auto"
    default_inner = ""
    quick: bool = option(False, "choose only among methods that fit in seconds, without torch")

    @property
    def takes_loss(self) -> bool:
        return not self.quick and not self.inner.stages

    def fit(self, corpus: Corpus) -> None:
        situation = None if self.inner.stages else Situation.of(corpus, self.quick)
        if situation and situation.learns and not situation.paired:
            best = short_list(situation)[0]  # nobody can judge, so the likeliest winner is taken
            log.info("Chose '%s', which trains for at most %.2g minutes. %s", best.name, corpus.minutes, CHECK)
            self.inner = Pipeline.parse(best.text_for(corpus.minutes))
        elif situation:
            kind = "an HMM-GMM recogniser" if situation.suggests_hmm else "a neural recogniser, and changing little"
            log.info("Assuming %s, since the features are %s. %s", kind, situation.describe_features(), CHECK)
            text = _bold(situation) if situation.suggests_hmm else _gentle(situation)
            log.info("Chose '%s', since there are %s.", text or "none", situation.describe_data())
            self.inner = Pipeline.parse(text) if text else Pipeline()
        super().fit(corpus)

    def candidates(self, corpus: Corpus) -> dict[str, Pipeline]:
        if not self.inner.stages:
            situation = Situation.of(corpus, self.quick)
            if advice := situation.advice():
                log.info("%s", advice)
            return fit_candidates(short_list(situation), corpus)
        self.inner.fit(corpus)
        return {" | ".join(stage.name for stage in self.inner.stages): self.inner}


def _bold(situation: Situation) -> str:
    """For a recogniser that was trained on clean speech, and gains from every step towards it."""
    if situation.suits_networks() and not (situation.streaming or situation.taught):
        return "neural" if situation.paired else "neural(pairs=false)"
    if situation.suits_networks() and situation.layout:
        examples = "remix=0.1" if situation.paired else "pairs=false"
        return f"gain(loss=cepstral, {examples})"
    if situation.paired:
        mapping = f"splice(components={situation.components()}, prior=100)"
        return situation.after_mean_shift("clean", situation.smoothed(mapping))
    if situation.clean_frames:
        mapping = f"nonstereo-splice(components={situation.components(128)})"
        return situation.after_mean_shift("clean", situation.smoothed(mapping))
    if situation.per_speaker:
        warn(
            "The recogniser already removes each speaker's mean, and without it or clean speech no more is safe, "
            "so the model changes nothing. Pass --recogniser kaldi:DIR, which a model can learn from."
        )
        return ""
    if situation.labelled:
        return situation.p_splice()
    warn(
        "Noisy speech alone can only even out the channel. A recogniser that offers a loss, or any clean speech "
        "(--clean), would help far more."
    )
    return situation.mean_shift("noisy")


def _gentle(situation: Situation) -> str:
    """For a recogniser that was trained in noise, and is misled by confident guesses. Empty if nothing is safe."""
    if situation.suits_networks() and situation.layout:
        options = [] if situation.paired else ["pairs=false"]
        if situation.suits_pretrained:
            options += ["raises=true", "minutes=4"]
        if not options:
            return "blend(gain, strength=0.6)"
        return f"blend(gain({', '.join(options)}), strength=0.65)"
    if situation.suits_pretrained:
        return f"blend({PRETRAINED}, strength=0.65)"
    if situation.paired:
        mapping = situation.smoothed(f"splice(components={situation.components(64)}, prior=100)")
        return situation.gated(f"blend({mapping}, strength=0.3)")
    warn(
        "On this data no method is known to be safe for a neural recogniser, so the model changes nothing. "
        "Supply clean and noisy pairs, or pass --recogniser or --pipeline."
    )
    return ""
