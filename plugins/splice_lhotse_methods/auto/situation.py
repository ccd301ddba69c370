"""What `auto` goes by: the kind of features, and the kind and amount of data."""

from dataclasses import dataclass

from splice_lhotse.plugin import Corpus, Filterbank, Layout, Need, Utterance, find_layout, warn

from ..common.transcripts import word_counts
from ..networks.gain.pretrained import misfit

#: Four minutes. With less, a small SPLICE does as well as a network, or better.
NETWORK_FRAMES = 24_000
#: A recogniser will say if a network is no good, so then two minutes are worth a try.
JUDGED_NETWORK_FRAMES = 12_000
#: A minute of transcribed speech is the least that is worth learning from.
LOSS_FRAMES = 6_000
#: HMM-GMM recognisers take up to about this many cepstra, or 13 with their deltas.
MOST_CEPSTRA, WITH_DELTAS = 20, 39
#: Without a lexicon each word needs a model of its own, and speech enough to train it.
MOST_WHOLE_WORDS = 300


@dataclass(frozen=True)
class Situation:
    dim: int
    layout: Layout | None
    frames: int
    paired: bool
    #: Zero if there is no clean speech.
    clean_frames: int
    #: Whether there are alignments, or transcripts from which an HMM can be trained.
    labelled: bool
    quick: bool
    #: Whether the model must be able to stream.
    streaming: bool = False
    #: Whether there is a teacher, which only `gain` can learn from.
    taught: bool = False
    #: Whether there is a recogniser's loss, and how much transcribed speech there is to learn through it.
    has_loss: bool = False
    transcribed_frames: int = 0
    #: Whether the features can be made again from their audio, and which denoiser the user wants tried there.
    has_audio: bool = False
    denoiser: str | None = None
    #: Whether the recogniser removes each speaker's mean, and so relies on that of each utterance.
    per_speaker: bool = False

    @classmethod
    def of(cls, corpus: Corpus, quick: bool) -> "Situation":
        transcribed = corpus.sum(_labelled_frames) if Need.LOSS in corpus.available and not quick else 0
        return cls(
            corpus.dim,
            find_layout(corpus),
            corpus.frames,
            paired=Need.PAIRS in corpus.available,
            clean_frames=corpus.clean_side().frames if Need.CLEAN in corpus.available else 0,
            labelled=transcribed < LOSS_FRAMES and Need.CLEAN not in corpus.available and _can_align(corpus),
            quick=quick,
            streaming=corpus.lookahead is not None,
            taught=corpus.teacher is not None,
            has_loss=Need.LOSS in corpus.available,
            transcribed_frames=transcribed,
            has_audio=Need.AUDIO in corpus.available and corpus.frontend is not None,
            denoiser=corpus.denoiser,
            per_speaker=corpus.per_speaker,
        )

    @property
    def learns(self) -> bool:
        return self.transcribed_frames >= LOSS_FRAMES

    @property
    def suggests_hmm(self) -> bool:
        """Whether the features are those of an HMM-GMM recogniser. Any others suggest a neural one."""
        if self.layout is None:
            return self.dim <= MOST_CEPSTRA or self.dim == WITH_DELTAS
        return bool(self.layout.bands) and self.dim <= MOST_CEPSTRA

    @property
    def suits_pretrained(self) -> bool:
        return not self.quick and not self.suggests_hmm and misfit(self.layout, Filterbank()) is None

    @property
    def suits_self_teaching(self) -> bool:
        """Whether most of the speech could otherwise teach nothing."""
        untaught = not self.clean_frames and 2 * self.transcribed_frames < self.frames
        return untaught and self.suits_pretrained and self.frames >= JUDGED_NETWORK_FRAMES

    def mean_shift(self, level: str) -> str:
        """Empty where any mean that a stream could take would harm the recogniser."""
        if self.per_speaker:
            return "" if self.streaming else f"cmn(level={level}, per=speaker)"
        return f"cmn(level={level}, window=600)" if self.streaming else f"cmn(level={level})"

    def after_mean_shift(self, level: str, pipeline: str) -> str:
        return " | ".join(filter(None, [self.mean_shift(level), pipeline]))

    def p_splice(self) -> str:
        return self.after_mean_shift("noisy", f"p-splice(splice(components={self.components()}, transform=bias))")

    def advice(self) -> str:
        """What would allow a stronger method, or nothing."""
        if self.quick or self.paired:
            return ""
        if self.has_loss and not self.learns:
            return "With more transcripts, from a minute up, a stronger method could learn from the recogniser itself."
        if not self.learns:
            return (
                "A stronger method learns from the recogniser itself. It takes a few minutes of transcripts or more, "
                "and a recogniser that offers a loss: kaldi:DIR, hf:NAME, or loss= in Python."
            )
        if not self.suits_pretrained and not self.has_audio and not self.streaming:
            return "With the recordings and --frontend in place of stored features, it could also denoise first."
        return ""

    def smoothed(self, mapping: str) -> str:
        return f"smooth({mapping}, causal=true)" if self.streaming else f"smooth({mapping})"

    def gated(self, pipeline: str) -> str:
        """A gate needs the whole utterance, so a stream goes without. It also needs clean speech or a layout."""
        if self.streaming or not (self.clean_frames or self.layout):
            return pipeline
        return f"gate({pipeline})" if self.clean_frames else f"gate({pipeline}, cues=contrast)"

    def suits_networks(self, judged: bool = False) -> bool:
        """Without pairs a network learns from remixing alone, which needs the layout."""
        enough = self.clean_frames >= (JUDGED_NETWORK_FRAMES if judged or self.taught else NETWORK_FRAMES)
        return enough and not self.quick and (self.paired or self.layout is not None)

    def components(self, most: int = 256) -> int:
        """As many Gaussians as the data supports."""
        return max(1, min(most, self.frames // (40 * self.dim)))

    def describe_features(self) -> str:
        return str(self.layout or f"{self.dim} dimensions of unknown layout")

    def describe_data(self) -> str:
        minutes = f"{self.frames / 6000:.1f} minutes"
        if self.paired:
            only = "only " if self.frames < NETWORK_FRAMES else ""
            quick = ", and quick=true" if self.quick else ""
            return f"{only}{minutes} of pairs{quick}"
        if self.clean_frames:
            return f"{minutes} of noisy speech, and clean speech that is not paired with it"
        return f"{minutes} of {'labelled' if self.labelled else 'unlabelled'} speech, and no clean speech"


def _labelled_frames(utterances: list[Utterance]) -> int:
    return sum(len(one.features) for one in utterances if one.text or one.alignment is not None)


def _can_align(corpus: Corpus) -> bool:
    if Need.TEXT not in corpus.available or Need.ALIGNMENTS in corpus.available or corpus.lexicon:
        return Need.TEXT_OR_ALIGNMENTS in corpus.available
    if (words := len(word_counts(corpus))) > MOST_WHOLE_WORDS:
        warn(f"The transcripts have {words} different words, too many to model whole. To use them, pass --lexicon.")
    return words <= MOST_WHOLE_WORDS
