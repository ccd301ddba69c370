"""The default pipeline: whichever method suits what the user has."""

from dataclasses import dataclass

from splice_lhotse.plugin import Corpus, Need, Pipeline, Wrapper, log, option, warn

#: Four minutes. With less, a small SPLICE does as well as the network, or better.
NEURAL_FRAMES = 24_000


@dataclass
class Auto(Wrapper):
    """Choose a method by the kind and the amount of data, and say which. The model records the choice."""

    name = "auto"
    default_inner = ""
    quick: bool = option(False, "choose only among methods that fit in seconds, without torch")

    def fit(self, corpus: Corpus) -> None:
        if not self.inner.stages:
            text, reason = self._choose(corpus)
            log.info("Chose '%s', since there %s.", text, reason)
            self.inner = Pipeline.parse(text)
        super().fit(corpus)

    def _choose(self, corpus: Corpus) -> tuple[str, str]:
        frames, minutes = corpus.frames, f"{corpus.frames / 6000:.1f} minutes"
        components = max(1, min(256, frames // (40 * corpus.dim)))
        if Need.PAIRS in corpus.available:
            if frames >= NEURAL_FRAMES and not self.quick:
                return "neural", f"are {minutes} of pairs"
            reason = f"are {minutes} of pairs, and quick=true" if self.quick else f"are only {minutes} of pairs"
            return f"cmn(level=clean) | smooth(splice(components={components}, prior=100))", reason
        if Need.CLEAN in corpus.available:
            reason = f"are {minutes} of noisy speech, and clean speech that is not paired with it"
            if corpus.clean_side().frames >= NEURAL_FRAMES and not (self.quick or corpus.normalised):
                return "neural(pairs=false)", reason
            return f"cmn(level=clean) | smooth(nonstereo-splice(components={min(components, 128)}))", reason
        if Need.TEXT_OR_ALIGNMENTS in corpus.available:
            inner = f"splice(components={components}, transform=bias)"
            return f"cmn(level=noisy) | p-splice({inner})", f"are {minutes} of labelled speech, and no clean speech"
        warn("Noisy speech alone can only even out the channel. Any clean speech (--clean) would help far more.")
        return "cmn(level=noisy)", "is neither clean speech nor a transcript"
