"""The methods that a recogniser gets to choose from."""

from typing import NamedTuple

from splice_lhotse.plugin import log

from ..networks.gain.pretrained import MENDING
from .situation import Situation

#: `neural` rarely wins with a neural recogniser, so there it gets this many updates at the most.
BRIEF_UPDATES = 400
PRETRAINED = "gain(raises=true, minutes=0)"
#: The strengths at which a gain network and a denoiser are tried, the likeliest first.
STRENGTHS, DENOISER_STRENGTHS = (0.7, 0.85, 0.55, 1), (0.85, 1, 0.7)


class Method(NamedTuple):
    name: str
    #: MINUTES stands for the time that it is given.
    text: str
    #: Each strength at which it is tried is a candidate.
    strengths: tuple[float, ...] = ()
    #: What it would like of a usual fit's time. It is given more or less, as the budget allows.
    minutes: float = 0.0
    #: If its adapter trains its inner pipeline too, that is a candidate by itself, under this name.
    inner_name: str = ""

    def text_for(self, minutes: float) -> str:
        return self.text.replace("minutes=MINUTES", f"minutes={minutes:.3g}")


SELF_TAUGHT = Method(
    "self-taught", "blend(self-taught(gain(raises=true, pairs=false, dry=0.1, minutes=MINUTES)))", (1, 0.85), 3
)


def short_list(situation: Situation) -> list[Method]:
    """The likeliest winner comes first."""
    ready_made = [
        Method(_called(denoiser), _denoise(denoiser), DENOISER_STRENGTHS) for denoiser in _denoisers(situation)
    ]
    if situation.suits_pretrained:
        ready_made.insert(0, Method("pretrained", f"blend({PRETRAINED})", STRENGTHS))
    taught = _from_the_loss(situation) if situation.learns else []
    taught = [method._replace(text=situation.gated(method.text)) for method in taught]
    from_clean = _from_clean_speech(situation) if situation.clean_frames else []
    remixed = [SELF_TAUGHT] if situation.suits_self_teaching else []
    if taught and not situation.paired:
        halved = [method._replace(minutes=method.minutes / 2) for method in from_clean[:1]]
        # Where the loss has little to teach, what is ready made is the next best.
        return [taught[0], *halved, *remixed, *ready_made, *taught[1:]]
    if from_clean:
        return [*from_clean[:1], *taught[:1], *ready_made, *from_clean[1:]]
    mean_shift = [] if situation.per_speaker else [Method("mean shift", situation.mean_shift("noisy"))]
    if situation.labelled and situation.suggests_hmm:
        return [Method("P-SPLICE", situation.p_splice()), *ready_made, *mean_shift]
    return [*ready_made, *remixed, *mean_shift]


def _denoisers(situation: Situation) -> list[str]:
    """Features that suit the pretrained network get its help without a step on the audio."""
    if not situation.has_audio or situation.quick or situation.streaming:
        return []
    return [*([] if situation.suits_pretrained else [MENDING]), *filter(None, [situation.denoiser])]


def _denoise(denoiser: str) -> str:
    return 'denoise(denoiser="{}")'.format(denoiser.replace('"', '""'))


def _called(denoiser: str) -> str:
    return "denoised" if denoiser == MENDING else f"denoised by {denoiser.partition(':')[0]}"


def _from_the_loss(situation: Situation) -> list[Method]:
    """Each starts from the best that is ready made, and learns the rest from the recogniser."""
    components = situation.components(64 if situation.suits_pretrained else 256)
    offsets = f"mmi-splice(components={components}, minutes=MINUTES)"
    if situation.suits_pretrained:
        start = f"blend({PRETRAINED}, strength=0.85)"
        # What the pretrained network learns carries over to new speech. A fast adapter only learns the old by heart.
        adapter = f"adapter({start}, learning_rate=0.004, inner_rate=0.8, minutes=MINUTES)"
        return [
            Method("pretrained with adapter", adapter, (), 10.2, "pretrained, trained on"),
            Method("pretrained, then MMI-SPLICE", f"{start} | {offsets}", minutes=0.8),
        ]
    if denoisers := _denoisers(situation):
        each = 8.5 / len(denoisers)
        adapters = [
            Method(f"{_called(one)}, then adapter", f"adapter({_denoise(one)}, minutes=MINUTES)", minutes=each)
            for one in denoisers
        ]
        first = denoisers[0]
        mmi = Method(f"{_called(first)}, then MMI-SPLICE", f"{_denoise(first)} | {offsets}", minutes=0.7)
        return [*adapters, mmi, Method("adapter", "adapter(minutes=MINUTES)", minutes=1)]  # in case denoising harms
    return [Method("adapter", "adapter(minutes=MINUTES)", minutes=10), Method("MMI-SPLICE", offsets, minutes=1)]


def _from_clean_speech(situation: Situation) -> list[Method]:
    """`gain` learns to leave clean speech alone, and the rest need `gate`."""
    networks = _networks(situation) if situation.suits_networks(judged=True) else []
    if not networks:
        log.info("No network learns from the clean speech, since there are %s.", situation.describe_data())
    mean_shift = [] if situation.per_speaker else [Method("mean shift", situation.gated(situation.mean_shift("clean")))]
    return [*networks, _splice(situation), *mean_shift]


def _networks(situation: Situation) -> list[Method]:
    pairs = f"pairs={str(situation.paired).lower()}"
    if situation.suggests_hmm:
        gain = Method("gain", f"gain({pairs}, loss=cepstral, remix=0.1, minutes=MINUTES)", minutes=6)
        neural = Method("neural", f"gate(neural({pairs}))", minutes=3)
    else:
        updates = min(BRIEF_UPDATES, situation.clean_frames // 100)
        raises, minutes = ("true", 3) if situation.suits_pretrained else ("false", 6.5)
        gain = Method("gain", f"blend(gain(raises={raises}, {pairs}, minutes=MINUTES))", STRENGTHS, minutes)
        neural = Method("neural", f"gate(blend(neural({pairs}, updates={updates})))", (0.5, 1), minutes=0.5)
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
        return Method("SPLICE", situation.gated(situation.after_mean_shift("clean", smoothed)))
    return Method("SPLICE", situation.gated(f"blend({smoothed})"), (0.5, 1))
