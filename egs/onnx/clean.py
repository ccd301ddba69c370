"""Cleans a WAV file through an exported graph of audio, with ONNX Runtime and NumPy alone.

    splice-lhotse export builtin:speech-2 speech.onnx --audio --streaming
    python egs/onnx/clean.py speech.onnx noisy.wav clean.wav

A graph for whole recordings serves too. The file has one channel of 16 bits, at the graph's rate.
"""

import sys
import wave
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from onnxruntime import InferenceSession


def streamed(graph: InferenceSession, chunks: Iterable[NDArray]) -> Iterator[NDArray]:
    """Chunks of any size go in, and the samples that are ready come out."""
    metadata = graph.get_modelmeta().custom_metadata_map
    delay, stride = int(metadata["delay"]), int(metadata["stride"])
    state = {node.name: np.zeros([1, *node.shape[1:]], np.float32) for node in graph.get_inputs()[2:]}
    early = delay

    def step(samples: NDArray, real: int) -> NDArray:
        nonlocal state, early
        output, *kept = graph.run(None, {"samples": samples[None], "lengths": np.array([real], np.int64), **state})
        state = dict(zip(state, kept, strict=True))
        ready = output[0, early : real + delay]  # the first outputs are from before the start
        early = max(0, early - len(samples))
        return ready

    waiting = np.empty(0, np.float32)
    for chunk in chunks:
        waiting = np.concatenate([waiting, chunk])
        if size := len(waiting) // stride * stride:
            yield step(waiting[:size], size)
            waiting = waiting[size:]
    padding = delay + -(len(waiting) + delay) % stride  # it pushes the last samples out
    yield step(np.pad(waiting, (0, padding)), len(waiting))


def main(model: str, source: str, destination: str) -> None:
    graph = InferenceSession(model)
    metadata = graph.get_modelmeta().custom_metadata_map
    rate = int(metadata["rate"])
    with wave.open(source) as file:
        if file.getparams()[:3] != (1, 2, rate):
            sys.exit(f"{source} must have one channel of 16 bits at {rate} Hz.")
        samples = np.frombuffer(file.readframes(file.getnframes()), "<i2") / np.float32(32768)
    if "stride" in metadata:
        size = rate // 50  # as a microphone would deliver them
        chunks = (samples[start : start + size] for start in range(0, len(samples), size))
        cleaned = np.concatenate(list(streamed(graph, chunks)))
    else:
        cleaned = graph.run(None, {"samples": samples[None]})[0][0]
    with wave.open(destination, "w") as output:
        output.setparams((1, 2, rate, 0, "NONE", ""))
        output.writeframes(np.rint(cleaned * 32768).clip(-32768, 32767).astype("<i2").tobytes())


if __name__ == "__main__":
    main(*sys.argv[1:])
