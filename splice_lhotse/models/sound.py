"""Runs a pipeline on audio: its change to the log-mel energies becomes gains on the spectrum."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..audio.pcm import SampleForm
from ..audio.resynthesis import OVERLAP, GainFilter
from ..core.pipeline import Pipeline, checked_output, only_normalised, run
from ..core.streams import NOTHING, Chain, EachChunk, SideBySide, Stream, joined
from ..errors import DataError, ModelError, PipelineError, UtteranceError, warn
from ..features.filterbank import Filterbank
from ..features.frontend import Frontend, at_rate
from ..features.layout import Layout
from ..features.opening import open_for_audio
from ..features.scale import too_quiet
from ..limits import MAX_RATE, MIN_RATE
from ..numerics import Array, spans
from ..utterances.data import Samples
from ..utterances.utterance import Need, Sound, Utterance, checked_features
from .feature_stream import FeatureStream, shortest
from .frames import Picklable

#: Long audio is worked through this many seconds at a time.
BLOCK_SECONDS = 40
#: Short chunks gather for up to this long, since a step costs much the same however little it holds.
WAIT_SECONDS = 0.04
NO_SAMPLES = np.empty(0, np.float32)


@dataclass(frozen=True)
class Resynthesiser:
    """How a front end's features relate to sound."""

    frontend: Frontend
    layout: Layout
    filterbank: Filterbank

    @classmethod
    def of(cls, frontend: Frontend | None, dim: int, rate: int) -> "Resynthesiser":
        """`rate` is for a front end that takes any."""
        if frontend is None:
            raise ModelError(
                "The model was fitted on stored features, so it does not know what they sound like. "
                "Name their front end with --frontend."
            )
        frontend = at_rate(open_for_audio(frontend) or frontend, rate)
        layout = Layout.of_frontend(frontend.describe(), dim)
        if layout is None or layout.filterbank is None:
            raise ModelError(
                f"Features of the kind '{frontend.feature_type}' cannot be turned back into sound, since they are "
                "not known to be mel energies or their cepstra. Write features, or fit on Fbank or MFCC features."
            )
        return cls(frontend, layout, layout.filterbank)

    def log_gains(self, before: Array, after: Array) -> Array:
        """(T, D) features twice -> (T, B): the natural log of each mel band's gain in power."""
        return (self.layout.to_bands(after) - self.layout.to_bands(before))[:, self.layout.is_band]

    def log_gains_of(self, pipeline: Pipeline, utterance: Utterance, output: Array) -> Array:
        """The same for a pipeline's output. What a normaliser removes from clean speech too is put back."""
        features = utterance.features
        if not pipeline.keeps_level():
            normalised = only_normalised(pipeline, utterance)
            scale = (features.std(axis=0) + 1e-6) / (normalised.std(axis=0) + 1e-6)
            output = features + scale * (output - normalised)
        return self.log_gains(features, output)

    def heard(self, pipeline: Pipeline, utterance: Utterance, output: Array, samples: Array, rate: int) -> Array:
        """The utterance's (N,) samples, as they sound when its features become the output.

        After a step on the audio, the gains go on that step's samples, and hold only what the later stages changed.
        """
        if step := pipeline.audio_step():
            if _only_cleans_audio(pipeline):
                return step.clean_audio(samples, rate)
            if np.array_equal(output, utterance.features):  # a wrapper has left the step out
                return samples
            samples = step.clean_audio(samples, rate)
            features = self.frontend.compute(samples, rate)
            utterance = utterance.replace(features=features.take(np.arange(len(output)), axis=0, mode="clip"))
        return self.filtered(samples, rate, self.log_gains_of(pipeline, utterance, output))

    def filtered(self, samples: Array, rate: int, log_gains: Array) -> Array:
        """(N,) samples with the (T, B) gains of their frames."""
        gain_filter = GainFilter(self.filterbank, rate)
        gain_filter.add(samples, log_gains)
        return np.concatenate([NO_SAMPLES, *_drained(gain_filter, ended=True)])


class SampleStream(Picklable):
    """Audio in and audio out, in chunks of any size. `Model.stream_audio` makes one. It can be pickled.

    Attributes:
        latency: The most seconds of audio that it holds back.
    """

    def __init__(
        self, pipeline: Pipeline, resynthesiser: Resynthesiser, rate: int, labels: Utterance | None = None
    ) -> None:
        """`labels` has the id, the speaker and the environment, for a pipeline that has adapted to them."""
        if not isinstance(rate, int | np.integer) or not MIN_RATE <= rate <= MAX_RATE:
            raise DataError(f"The sampling rate is {rate!r}. Pass a whole number of Hz, such as 16000.")
        if Need.NOISE in pipeline.needs():
            raise PipelineError("A pipeline that takes the true noise cannot write audio. Write features.")
        self._rate, self._finished = int(rate), False
        self._waiting: Array = NO_SAMPLES
        self._form = SampleForm()
        self._filter = GainFilter(resynthesiser.filterbank, self._rate)
        features = FeatureStream(resynthesiser.frontend, resynthesiser.filterbank, self._rate)
        checked = _Checked(resynthesiser.layout.dim, f"The audio of {labels.id}" if labels else "The audio")
        gains: Stream = _AtTheEnd(pipeline, resynthesiser, labels or Utterance("input", NOTHING))
        self.latency = float("inf")
        if pipeline.can_stream() and pipeline.keeps_level():
            outputs = Chain(pipeline.open_stream(), EachChunk(lambda frames: checked_output(frames, "the audio")))
            gains = SideBySide(resynthesiser.log_gains, EachChunk(), outputs)
            frames = pipeline.frames_ahead() + OVERLAP / 2 + 1.5
            self.latency = frames * resynthesiser.filterbank.shift + features.reach + WAIT_SECONDS
        self._gains = Chain(features, checked, gains)

    def push(self, samples: ArrayLike | bytes) -> Any:
        """Take the next samples of one channel, and return those that are now ready, in the same form.

        Args:
            samples: An array of shape (N,) or (N, 1), with floats in ±1 or with 16-bit integers. Or the bytes of
                16-bit PCM. Floats come back as float32, and integers are clipped to their range.

        Raises:
            DataError: if the samples are in none of those forms, or are not finite, or the stream has finished.
        """
        floats, form = self._form.read(samples)
        ready = np.concatenate([NO_SAMPLES, *self._pushed(checked_samples(floats).copy())])
        self._form = form
        return form.write(ready)

    def finish(self) -> Any:
        """End the recording, and return the samples that were held back, in the form of the latest chunk."""
        return self._form.write(np.concatenate([NO_SAMPLES, *self._last()]))

    def _pushed(self, samples: Array) -> Iterator[Array]:
        if self._finished:
            raise DataError("This stream has finished. Open a new one for each recording.")
        self._waiting = np.concatenate([self._waiting, samples]) if len(self._waiting) else samples
        if len(self._waiting) > WAIT_SECONDS * self._rate:
            yield from self._worked()

    def _worked(self) -> Iterator[Array]:
        samples, self._waiting = self._waiting, NO_SAMPLES
        for span in spans(len(samples), BLOCK_SECONDS * self._rate):
            self._filter.add(samples[span], self._gains.push(samples[span]))
            yield from _drained(self._filter, ended=False)

    def _last(self) -> Iterator[Array]:
        if not self._finished:
            self._finished = True
            yield from self._worked()
            self._filter.add(NO_SAMPLES, self._gains.finish())
            yield from _drained(self._filter, ended=True)


class _WholeRecording(SampleStream):
    """For a pipeline with a step on the audio. All the output comes at the end."""

    def __init__(self, pipeline: Pipeline, resynthesiser: Resynthesiser, rate: int, labels: Utterance | None) -> None:
        super().__init__(pipeline, resynthesiser, rate, labels)
        self._pipeline, self._resynthesiser = pipeline, resynthesiser
        self._labels, self._chunks = labels or Utterance("input", NOTHING), [NO_SAMPLES]

    def _pushed(self, samples: Array) -> Iterator[Array]:
        self._chunks.append(samples)
        yield from ()

    def _last(self) -> Iterator[Array]:
        samples, self._chunks = np.concatenate(self._chunks), [NO_SAMPLES]
        pipeline, resynthesiser, rate = self._pipeline, self._resynthesiser, self._rate
        if len(samples) < shortest(resynthesiser.filterbank, rate):
            yield samples
            return
        features = checked_features(resynthesiser.frontend.compute(samples, rate), "The audio's features")
        utterance = self._labels.replace(features=features, sound=Sound(Samples(samples, rate)))
        output = features if _only_cleans_audio(pipeline) else run(pipeline, utterance)
        yield resynthesiser.heard(pipeline, utterance, output, samples, rate)


def _only_cleans_audio(pipeline: Pipeline) -> bool:
    return [stage is pipeline.audio_step() for stage in pipeline._working_stages()] == [True]


def open_sample_stream(
    pipeline: Pipeline, resynthesiser: Resynthesiser, rate: int, labels: Utterance | None = None
) -> SampleStream:
    """For any pipeline. One that needs whole utterances gives all its output at the end."""
    return (_WholeRecording if pipeline.audio_step() else SampleStream)(pipeline, resynthesiser, rate, labels)


def through(stream: SampleStream, blocks: Iterable[Array]) -> Iterator[Array]:
    """The output for a whole recording, a few seconds at a time."""
    for block in blocks:
        yield from stream._pushed(block)
    yield from stream._last()


def at_once(stream: SampleStream, samples: Array) -> Array:
    """(N,) -> (N,), without a second copy of the output."""
    result, done = np.empty(len(samples), np.float32), 0
    for block in through(stream, [samples]):
        result[done : done + len(block)] = block
        done += len(block)
    return result


def checked_samples(samples: Any) -> Array:
    array = np.asarray(samples)
    if array.ndim != 1 or array.dtype.kind != "f":
        advice = "Pass one channel, or an array of (channels, samples): for (samples, channels), transpose it."
        advice = "Divide 16-bit samples by 32768." if array.dtype.kind in "iu" else advice
        raise UtteranceError(f"The audio is {array.dtype} of shape {array.shape}, and not floats in ±1. {advice}")
    if len(array) and not np.isfinite([array.min(), array.max()]).all():
        raise UtteranceError("The audio holds NaN or Inf samples. Check the step that made it.")
    return array.astype(np.float32, copy=False)


def _drained(gain_filter: GainFilter, ended: bool) -> Iterator[Array]:
    while (block := gain_filter.take(ended)) is not None:
        yield block


class _Checked(Stream):
    """Refuses features that are not finite. At the end, it warns if they hardly rose above their floor."""

    def __init__(self, dim: int, name: str) -> None:
        self.dim, self.name = dim, name
        self.lowest, self.highest = np.inf, -np.inf

    def push(self, frames: Array) -> Array:
        frames = checked_features(frames, "The audio's features", self.dim)
        self.lowest, self.highest = min(self.lowest, frames.min()), max(self.highest, frames.max())
        return frames

    def finish(self) -> Array:
        if problem := too_quiet(self.lowest, self.highest):
            warn(f"{self.name} {problem}")
        return NOTHING


class _AtTheEnd(Stream):
    """The gains of a pipeline that needs the whole utterance."""

    def __init__(self, pipeline: Pipeline, resynthesiser: Resynthesiser, labels: Utterance) -> None:
        self.pipeline, self.resynthesiser, self.labels = pipeline, resynthesiser, labels
        self.chunks: list[Array] = []

    def push(self, frames: Array) -> Array:
        self.chunks.append(frames)
        return NOTHING

    def finish(self) -> Array:
        if not self.chunks:
            return NOTHING
        utterance = self.labels.replace(features=joined(*self.chunks))
        self.chunks = []
        return self.resynthesiser.log_gains_of(self.pipeline, utterance, run(self.pipeline, utterance))
