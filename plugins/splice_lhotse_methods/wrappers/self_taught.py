"""Learns a site's noise from its recordings alone, with the pretrained network's output as the clean speech."""

from dataclasses import dataclass

from splice_lhotse import PipelineError
from splice_lhotse.plugin import Corpus, Filterbank, Need, Wrapper, find_layout

from ..networks.gain import Gain
from ..networks.gain.pretrained import misfit


@dataclass
class SelfTaught(Wrapper):
    """Fit the inner pipeline with no clean speech and no transcripts, towards the pretrained network's output.

    The inner pipeline should remix: noise under other speech than it came with is what it can learn from.
    """

    name = "self-taught"
    default_inner = "gain(pairs=false, dry=0.1)"

    def needs(self) -> set[Need]:
        return self.inner.needs() - {Need.PAIRS, Need.CLEAN}

    def fit(self, corpus: Corpus) -> None:
        if reason := misfit(find_layout(corpus), Filterbank()):
            raise PipelineError(
                f"self-taught needs the pretrained network, and {reason}. Name log-mel features with --frontend, "
                "or leave self-taught out and pass any clean speech with --clean."
            )
        # A target that kept the site's channel would teach a network that can mend it not to.
        raises = any(isinstance(stage, Gain) and stage.raises for stage in self.inner.components())
        pretrained = Gain(minutes=0, raises=raises)
        pretrained.fit(corpus)
        pairs = corpus.map(lambda utterance: utterance.replace(clean=pretrained.apply(utterance)))
        with pairs.replace(available=corpus.available | {Need.PAIRS, Need.CLEAN}, unpaired=None).stored() as pairs:
            self.inner.fit(pairs)
