"""Runs a recogniser, and turns a crash, a hang or a skipped utterance into a message."""

import copy
import functools
import queue
import threading
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.recogniser import Recogniser
from ..errors import RecogniserError, SpliceError, some
from ..features.opening import open_frontend
from ..models.sound import Resynthesiser
from ..parallel.workers import Workers
from ..scoring.words import TextNormaliser, scored_words

#: Unless the user sets a timeout, a recogniser may be silent for this many seconds, and for this many more
#: for each frame that it has yet to answer. A command may hold back all its output until the end.
PATIENCE, PATIENCE_PER_FRAME = 60.0, 0.03
#: The seconds that an interrupted recogniser gets to finish its utterance.
GRACE = 2.0


@dataclass(frozen=True)
class Listener:
    """A recogniser, with the user's settings for running and scoring it."""

    recogniser: Recogniser
    normaliser: TextNormaliser | None = None
    #: The longest wait for the next utterance, in seconds.
    timeout: float | None = None
    #: For a recogniser that takes audio, how the features relate to it.
    resynthesiser: Resynthesiser | None = None

    def __post_init__(self) -> None:
        if self.timeout is not None and not 0 < self.timeout < threading.TIMEOUT_MAX:
            raise RecogniserError(f"The timeout must be a number of seconds above zero, not {self.timeout}.")
        self.words("A test.")  # a wrong normaliser should fail before any work is done

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers only transcribe, so the normaliser need not travel."""
        return Listener, (self.recogniser, None, self.timeout, self.resynthesiser)

    def words(self, text: str) -> list[str]:
        return scored_words(text, self.normaliser)

    def workers(self, available: Workers) -> Workers:
        """Where it can run."""
        return Workers() if self.recogniser.in_process else available

    def transcribe(self, inputs: Mapping[str, Any], speakers: Mapping[str, str] | None = None) -> dict[str, str]:
        """The words of every (T, D) matrix, or of every pair of samples and a rate, by id.

        Without `speakers`, each utterance is its own speaker.
        """
        if not inputs:
            return {}
        copies = {id: _own_copy(value) for id, value in inputs.items()}
        waiting = {id: _frames(value) for id, value in copies.items()}
        heard: dict[str, str] = {}
        self.recogniser.prepare()
        run = functools.partial(_transcribe, self.recogniser, copies, speakers or {id: id for id in inputs})
        with closing(_answers(self.recogniser, run, waiting, self.timeout)) as answers:
            for id, text in answers:
                if id not in waiting:
                    raise RecogniserError(
                        f"The recogniser {self.recogniser} answered for '{id[:80]}' "
                        f"{'twice' if id in heard else 'but was not asked about it'}. "
                        "It must give each id once, and send anything else to standard error."
                    )
                if not isinstance(text, str):
                    raise RecogniserError(
                        f"The recogniser {self.recogniser} gave a {type(text).__name__} for utterance {id}. "
                        "It must give the words as one string."
                    )
                heard[id] = text
                del waiting[id]
        if waiting:
            raise RecogniserError(
                f"The recogniser {self.recogniser} skipped {len(waiting)} of {len(inputs)} utterances: "
                f"{some(waiting)}. It must answer for every id, with no words if it heard none."
            )
        return heard


def _own_copy(given: Any) -> Any:
    return (_own_copy(given[0]), given[1]) if isinstance(given, tuple) else np.array(given, np.float32, order="C")


def _frames(given: Any) -> float:
    return 100 * len(given[0]) / given[1] if isinstance(given, tuple) else len(given)


def _transcribe(
    recogniser: Recogniser, inputs: dict[str, Any], speakers: Mapping[str, str]
) -> Iterable[tuple[str, str]]:
    reads_audio = type(recogniser).transcribe_audio is not Recogniser.transcribe_audio
    if recogniser.takes == "audio" and not reads_audio and (frontend := open_frontend(recogniser.frontend())):
        inputs = {id: frontend.compute(*audio) for id, audio in inputs.items()}
        if not recogniser.whole_speakers:
            return recogniser.transcribe(inputs)
        recogniser = copy.copy(recogniser)
        recogniser.takes = "features"  # which tells `transcribe_speakers` what its inputs are
    if recogniser.whole_speakers:
        return recogniser.transcribe_speakers(inputs, speakers)
    return recogniser.transcribe(inputs) if recogniser.takes == "features" else recogniser.transcribe_audio(inputs)


def _answers(
    recogniser: Recogniser,
    run: Callable[[], Iterable[tuple[str, str]]],
    waiting: dict[str, float],
    timeout: float | None,
) -> Generator[tuple[str, str], None, None]:
    """What the recogniser yields. It works in a thread, so that this one can stop waiting for it."""
    results: queue.SimpleQueue[Any] = queue.SimpleQueue()
    abandoned = threading.Event()

    def work() -> None:
        try:
            for id, text in run():
                results.put((id, text))
                if abandoned.is_set():
                    break
        except BaseException as error:  # a library's sys.exit too
            results.put(error)
        else:
            results.put(None)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        while (result := _next_result(recogniser, results, waiting, timeout)) is not None:
            yield result
    except BaseException:
        abandoned.set()
        recogniser.interrupt()
        thread.join(GRACE)
        raise


def _next_result(
    recogniser: Recogniser, results: "queue.SimpleQueue[Any]", waiting: dict[str, float], timeout: float | None
) -> tuple[str, str] | None:
    place = f"at utterance {next(iter(waiting))}" if waiting else "after its last utterance"
    seconds = timeout or PATIENCE + PATIENCE_PER_FRAME * sum(waiting.values())
    try:
        result = results.get(timeout=seconds)
    except queue.Empty:
        raise RecogniserError(
            f"The recogniser {recogniser} hung {place}: it gave no answer for {round(seconds, 1):g} s. "
            "If it is only slow, raise --timeout."
        ) from None
    if isinstance(result, KeyboardInterrupt):
        raise result
    if isinstance(result, BaseException):
        cause = str(result) if isinstance(result, SpliceError) else f"{type(result).__name__}: {result}"
        raise RecogniserError(f"The recogniser {recogniser} failed {place}. {cause}") from result
    return result
