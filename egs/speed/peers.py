"""The steps from audio to a recogniser, each beside its peer, on one thread."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import soundfile
import torch
from lhotse import Fbank, Recording
from numpy.typing import NDArray

import splice_lhotse as sl
from egs.common.denoisers import with_gtcrn
from egs.onnx.stream import compensated
from splice_lhotse_recognisers import Transducer

from .timing import medians

RATE, UTTERANCES, CHUNK_FRAMES = 16000, 20, 32
#: Kaldi's options for the bands of Lhotse's default Fbank.
FBANK = "--num-mel-bins=80\n--high-freq=-400\n--snip-edges=false\n--dither=0\n"

Contenders = dict[str, Callable[[], Any]]


def compare(speech: Path, zipformer: Path, gtcrn: Path, work: Path) -> Iterator[list[str]]:
    """Rows of work, code, multiples of real time, and time as a share of the peer's. The peer comes first."""
    torch.set_num_threads(1)
    sources = sorted(speech.rglob("[!.]*.flac"))[:UTTERANCES]
    files = [work / f"{path.stem}.wav" for path in sources]
    audio = [soundfile.read(path, dtype="float32")[0] for path in sources]
    for path, samples in zip(files, audio, strict=True):
        soundfile.write(path, samples, RATE)
    features = [Fbank().extract(samples, RATE) for samples in audio]
    contests = {
        "audio files to features": _extraction(files, work),
        "whole utterances": _whole(audio, features, gtcrn),
        "a stream, in chunks of 320 ms": _streams(audio, features, zipformer, work),
    }
    for title, contenders in contests.items():
        times = medians(contenders)
        peer = next(iter(times.values()))
        for name, seconds in times.items():
            yield [title, name, f"{sum(map(len, audio)) / RATE / seconds:,.0f}", f"{seconds / peer:.2f}"]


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
    model = sl.load("builtin:speech")
    return {
        "GTCRN under torch, on audio": lambda: [with_gtcrn(samples, gtcrn) for samples in audio],
        "`builtin:speech`, on features": lambda: [model.apply(matrix) for matrix in features],
        "`builtin:speech`, on audio": lambda: [model.apply_audio(samples, RATE) for samples in audio],
    }


def _streams(audio: list[NDArray], features: list[NDArray], zipformer: Path, work: Path) -> Contenders:
    model, recogniser = sl.load("builtin:speech"), Transducer(str(zipformer))
    model.export(work / "front.onnx", streaming=True)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    exported = onnxruntime.InferenceSession(work / "front.onnx", options)

    def feed(stream: Any, whole: NDArray, size: int) -> list[NDArray]:
        return [*map(stream.push, _chunks(whole, size)), stream.finish()]

    return {
        "the Zipformer": lambda: list(recogniser.transcribe({str(id): matrix for id, matrix in enumerate(features)})),
        "`builtin:speech`, exported to ONNX": lambda: [
            list(compensated(exported, _chunks(matrix, CHUNK_FRAMES))) for matrix in features
        ],
        "`builtin:speech`, on features": lambda: [feed(model.stream(), matrix, CHUNK_FRAMES) for matrix in features],
        "`builtin:speech`, on audio": lambda: [
            feed(model.stream_audio(RATE), samples, 160 * CHUNK_FRAMES) for samples in audio
        ],
    }


def _chunks(whole: NDArray, size: int) -> list[NDArray]:
    return np.split(whole, range(size, len(whole), size))
