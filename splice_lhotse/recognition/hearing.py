"""What a recogniser is given behind a front end: the features, or the audio with the same change."""

from collections.abc import Mapping

from ..core.pipeline import Pipeline
from ..errors import DataError, RecogniserError
from ..features.opening import open_frontend
from ..models.sound import Resynthesiser
from ..numerics import Array
from ..parallel.corpus import Corpus
from ..utterances.utterance import Utterance
from .listener import Listener
from .speakers import speaker_of


def resynthesiser_of(corpus: Corpus) -> Resynthesiser:
    return Resynthesiser.of(open_frontend(corpus.frontend), corpus.dim, 0)


def sound_of(
    resynthesiser: Resynthesiser, pipeline: Pipeline, utterance: Utterance, output: Array
) -> tuple[Array, int]:
    """The utterance's (N,) samples and their rate, as they sound when its features become the output."""
    if utterance.sound is None:
        raise DataError(f"Utterance {utterance.id} has features but no audio. Supply the recordings.")
    samples, rate = utterance.sound.samples(len(output), resynthesiser.filterbank.shift)
    if output is utterance.features:
        return samples, rate
    return resynthesiser.heard(pipeline, utterance, output, samples, rate), rate


def hear(
    listener: Listener, pipeline: Pipeline, utterances: list[Utterance], outputs: Mapping[str, Array]
) -> dict[str, str]:
    """The words of each utterance that has an output, by id."""
    wanted = [utterance for utterance in utterances if utterance.id in outputs]
    speakers = {utterance.id: speaker_of(utterance) for utterance in wanted}
    if listener.resynthesiser is None:
        return listener.transcribe(outputs, speakers)
    sounds = {each.id: sound_of(listener.resynthesiser, pipeline, each, outputs[each.id]) for each in wanted}
    return listener.transcribe(sounds, speakers)


def hear_unchanged(listener: Listener, utterances: list[Utterance]) -> dict[str, str]:
    return hear(listener, Pipeline(), utterances, {utterance.id: utterance.features for utterance in utterances})


def check_hearing(listener: Listener, *batches: list[Utterance]) -> None:
    """Decode one batch after another until a word is heard. If none ever is, the recogniser is broken."""
    if not any(text.strip() for batch in batches for text in hear_unchanged(listener, batch).values()):
        raise heard_nothing(listener, sum(map(len, batches)))


def heard_nothing(listener: Listener, count: int) -> RecogniserError:
    """The error for that many empty answers. It shows the standard error of a command's last run in this process."""
    return RecogniserError(
        f"The recogniser {listener.recogniser} heard no word at all (utterances tried: {count}). Check that it runs by "
        f"itself, and that it gets the features or the audio that it expects."
        f"{getattr(listener.recogniser, 'complaints', '')}"
    )
