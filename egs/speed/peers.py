"""The steps from audio to a recogniser, each beside its peer, on one thread."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import sherpa_onnx
import soundfile
import torch
from lhotse import Fbank, Recording
from numpy.typing import NDArray

import splice_lhotse as sl
from egs.common.denoisers import with_gtcrn
from egs.onnx.clean import streamed
from egs.onnx.stream import compensated
from splice_lhotse_recognisers import Transducer

from .timing import medians

RATE, CHUNK_FRAMES, LIVE_SAMPLES = 16000, 32, 320
#: Features are so cheap that, with fewer files, a job's fixed cost would hide them.
EXTRACTED = 20
#: Kaldi's options for the bands of Lhotse's default Fbank.
FBANK = "--num-mel-bins=80\n--high-freq=-400\n--snip-edges=false\n--dither=0\n"

Contenders = dict[str, Callable[[], Any]]


def compare(
    speech: Path, zipformer: Path, gtcrn: Path, gtcrn_onnx: Path, count: int, work: Path
) -> Iterator[list[str]]:
    """Rows of work, code, multiples of real time, and time as a share of the peer's. The peer comes first."""
    torch.set_num_threads(1)
    sources = sorted(speech.rglob("[!.]*.flac"))[: max(count, EXTRACTED)]
    files = [work / f"{path.stem}.wav" for path in sources]
    audio = [soundfile.read(path, dtype="float32")[0] for path in sources]
    for path, samples in zip(files, audio, strict=True):
        soundfile.write(path, samples, RATE)
    extracted, audio = sum(map(len, audio)), audio[:count]
    features = [Fbank().extract(samples, RATE) for samples in audio]
    contests = {
        "audio files to features": _extraction(files, work),
        "whole utterances": _whole(audio, features, gtcrn),
        "live audio, in chunks of 20 ms": _live(audio, gtcrn_onnx, work),
        "a stream, in chunks of 320 ms": _streams(audio, features, zipformer, work),
    }
    for title, contenders in contests.items():
        times = medians(contenders)
        length = extracted if title == "audio files to features" else sum(map(len, audio))
        peer = next(iter(times.values()))
        for name, seconds in times.items():
            yield [title, name, f"{length / RATE / seconds:,.1f}", f"{seconds / peer:.2f}"]


def _extraction(files: list[Path], work: Path) -> Contenders:
    (work / "wav.scp").write_text("".join(f"{path.stem} {path}\n" for path in files))
    (work / "fbank.conf").write_text(FBANK)
    (work / "dithered-fbank.conf").write_text(FBANK.replace("dither=0", "dither=1"))
    recordings, fbank = [Recording.from_file(path) for path in files], Fbank()

    def ours(conf: str) -> Callable[[], Any]:
        return lambda: sl.apply(None, f"scp:{work}/wav.scp", f"ark:{os.devnull}", frontend=work / conf)

    return {
        "Lhotse's `Fbank`": lambda: [fbank.extract(recording.load_audio(), RATE) for recording in recordings],
        "ours, with an `fbank.conf`": ours("fbank.conf"),
        "the same, with Kaldi's dither": ours("dithered-fbank.conf"),
    }


def _whole(audio: list[NDArray], features: list[NDArray], gtcrn: Path) -> Contenders:
    model = sl.load("builtin:speech-2")
    return {
        "GTCRN under torch, on audio": lambda: [with_gtcrn(samples, gtcrn) for samples in audio],
        "`builtin:speech-2`, on features": lambda: [model.apply(matrix) for matrix in features],
        "`builtin:speech-2`, on audio": lambda: [model.apply_audio(samples, RATE) for samples in audio],
    }


def _live(audio: list[NDArray], gtcrn_onnx: Path, work: Path) -> Contenders:
    model, config = sl.load("builtin:speech-2"), sherpa_onnx.OnlineSpeechDenoiserConfig()
    config.model.gtcrn.model, config.model.num_threads = str(gtcrn_onnx), 1
    peer = sherpa_onnx.OnlineSpeechDenoiser(config)
    model.export(work / "audio.onnx", audio=True, streaming=True)
    exported = _on_one_thread(work / "audio.onnx")

    def with_peer(samples: NDArray) -> list[Any]:
        return [*(peer.run(chunk, RATE).samples for chunk in _chunks(samples, LIVE_SAMPLES)), peer.flush().samples]

    return {
        "GTCRN under sherpa-onnx": lambda: list(map(with_peer, audio)),
        "`builtin:speech-2`, exported to ONNX": lambda: [
            list(streamed(exported, _chunks(samples, LIVE_SAMPLES))) for samples in audio
        ],
        "`builtin:speech-2`, through `stream_audio`": lambda: [
            _fed(model.stream_audio(RATE), samples, LIVE_SAMPLES) for samples in audio
        ],
    }


def _streams(audio: list[NDArray], features: list[NDArray], zipformer: Path, work: Path) -> Contenders:
    model, recogniser = sl.load("builtin:speech-2"), Transducer(str(zipformer))
    model.export(work / "front.onnx", streaming=True)
    exported = _on_one_thread(work / "front.onnx")
    return {
        "the Zipformer": lambda: list(recogniser.transcribe({str(id): matrix for id, matrix in enumerate(features)})),
        "`builtin:speech-2`, exported to ONNX": lambda: [
            list(compensated(exported, _chunks(matrix, CHUNK_FRAMES))) for matrix in features
        ],
        "`builtin:speech-2`, on features": lambda: [_fed(model.stream(), matrix, CHUNK_FRAMES) for matrix in features],
        "`builtin:speech-2`, on audio": lambda: [
            _fed(model.stream_audio(RATE), samples, 160 * CHUNK_FRAMES) for samples in audio
        ],
    }


def _on_one_thread(graph: Path) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(graph, options)


def _fed(stream: Any, whole: NDArray, size: int) -> list[NDArray]:
    return [*map(stream.push, _chunks(whole, size)), stream.finish()]


def _chunks(whole: NDArray, size: int) -> list[NDArray]:
    return np.split(whole, range(size, len(whole), size))
