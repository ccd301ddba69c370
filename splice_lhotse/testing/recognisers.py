"""What every recogniser promises."""

import json
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import soundfile

from ..core.loss import AUDIO_RATE, RecogniserLoss
from ..core.recogniser import Recogniser
from ..demo.synthetic import RATE, VOICES, WORDS
from ..errors import RecogniserError
from ..features.kaldi_frontend import KaldiFrontend
from ..features.opening import open_frontend, restore_frontend
from ..numerics import Array, resample
from ..recognition.listener import Listener
from ..recognition.opening import RecogniserLike, open_recogniser
from ..utterances.utterance import Utterance
from .checks import run_checks
from .toy import toy_corpus


@dataclass
class _Hearing:
    listener: Listener
    #: Matrices of features, or for a recogniser that takes audio, samples with their rate.
    inputs: dict[str, Any]
    heard: dict[str, str]


def _answers_for_odd_input(hearing: _Hearing) -> None:
    speech = next(iter(hearing.inputs.values()))
    if isinstance(speech, tuple):
        hearing.listener.transcribe({"brief": (speech[0][: RATE // 10], RATE), "silent": (0 * speech[0], RATE)})
    else:
        hearing.listener.transcribe({"one-frame": speech[:1], "constant": np.full_like(speech, speech.min())})


def _hears_the_same_alone_and_in_any_order(hearing: _Hearing) -> None:
    for id, given in reversed(hearing.inputs.items()):
        np.testing.assert_equal(hearing.listener.transcribe({id: given})[id], hearing.heard[id])


def _reaches_worker_processes(hearing: _Hearing) -> None:
    import cloudpickle

    if not hearing.listener.recogniser.in_process:
        sent = pickle.loads(cloudpickle.dumps(hearing.listener))
        np.testing.assert_equal(sent.transcribe(hearing.inputs), hearing.heard)


def _has_a_front_end_that_a_model_can_store(hearing: _Hearing) -> None:
    recogniser = hearing.listener.recogniser
    if own := open_frontend(recogniser.frontend()):
        restored = restore_frontend(json.loads(json.dumps(own.describe())))
        for samples in _spoken_digits().values():
            features = restored.compute(samples, RATE)
            np.testing.assert_allclose(features, own.compute(samples, RATE), atol=1e-3)
            np.testing.assert_equal(features.shape[1], recogniser.dim or features.shape[1])


CHECKS: list[Callable[[_Hearing], None]] = [
    _answers_for_odd_input,
    _hears_the_same_alone_and_in_any_order,
    _reaches_worker_processes,
    _has_a_front_end_that_a_model_can_store,
]


def check_recogniser(recogniser: RecogniserLike, *, dim: int = 13, text: str | None = None) -> None:
    """Run a recogniser on synthetic speech, and raise AssertionError naming each promise that it breaks.

    Args:
        recogniser: Anything that `fit` takes as one, such as "mine:exp/model".
        dim: The dimension of its features, if it neither states one nor brings a front end.
        text: Words that it knows. If it offers a loss, that is tested against finite differences on this transcript.
    """
    opened = open_recogniser(recogniser)
    inputs: dict[str, Any]
    if opened.takes == "audio":
        inputs = {id: (samples, RATE) for id, samples in _spoken_digits().items()}
    elif own := open_frontend(opened.frontend()):
        inputs = {id: own.compute(samples, RATE) for id, samples in _spoken_digits().items()}
    else:
        inputs = toy_corpus(3, opened.dim or dim)["clean"]
    listener = Listener(opened)
    try:
        hearing = _Hearing(listener, inputs, listener.transcribe(inputs))
    except RecogniserError as error:
        raise AssertionError(f"'{opened}' fails on ordinary input: {error}") from error
    run_checks(str(opened), CHECKS, hearing)
    try:
        loss = opened.loss()
    except RecogniserError:  # it has said why it offers none
        return
    if loss:
        _check_loss(opened, loss, dim, text)


def _check_loss(recogniser: Recogniser, loss: RecogniserLoss, dim: int, text: str | None) -> None:
    import torch

    from . import losses

    utterances, sounds = _transcribed(recogniser, loss, dim)
    utterances = [utterance.replace(text=text or utterance.text) for utterance in utterances]
    arrays = sounds if loss.takes == "audio" else [utterance.features for utterance in utterances]
    targets = loss.targets(utterances)
    kept = [torch.tensor(array) for array, target in zip(arrays, targets, strict=True) if target is not None]
    if not kept:
        raise AssertionError(f"The loss of '{recogniser}' has no target for '{utterances[0].text}'. Pass other `text`.")
    inputs, lengths = torch.nn.utils.rnn.pad_sequence(kept, batch_first=True), torch.tensor(list(map(len, kept)))
    batch = losses.Batch(loss, inputs, lengths, [target for target in targets if target is not None])
    run_checks(str(recogniser), losses.CHECKS, batch)


def _transcribed(recogniser: Recogniser, loss: RecogniserLoss, dim: int) -> tuple[list[Utterance], list[Array]]:
    """Utterances of several lengths by one speaker, and where they come from audio, that at 16 kHz."""
    frontend = open_frontend(recogniser.frontend())
    if frontend is None and loss.takes == "features":
        toy = toy_corpus(3, recogniser.dim or dim)
        return [Utterance(id, toy["clean"][id], text=text, speaker="toy") for id, text in toy["text"].items()], []
    frontend = frontend or KaldiFrontend("fbank", {})
    speech, utterances, sounds = resample(next(iter(_spoken_digits().values())), RATE, AUDIO_RATE), [], []
    hiss = np.random.default_rng(0).normal(0, 0.01, len(speech)).astype(np.float32)  # a loss is rough in pure silence
    for count in (1, 2):
        sounds.append((speech + hiss)[: count * AUDIO_RATE])
        features = frontend.compute(sounds[-1], AUDIO_RATE)
        utterances.append(Utterance(str(count), features, text=" ".join(WORDS[:count]), speaker="voice"))
    return utterances, sounds


def _spoken_digits() -> dict[str, Array]:
    voices = sorted(VOICES.glob("*en-us.ogg"))[:2]
    return {path.stem: soundfile.read(path, dtype="float32")[0][: 3 * RATE] for path in voices}
