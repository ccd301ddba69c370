"""Feeds a streaming icefall transducer through an exported front end, chunk by chunk, with ONNX Runtime alone.

    splice-lhotse export builtin:speech-2 front.onnx --streaming
    python egs/onnx/stream.py front.onnx TRANSDUCER_DIR features.npy

The features are (frames, 80), from Lhotse's Fbank. Here they come from a file, and in a product from a microphone.
"""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnxruntime import InferenceSession

CHUNK, SILENCE = 32, -15.94


def zeros(inputs: list[Any]) -> dict[str, NDArray]:
    """Both networks start from a state of zeros."""
    shapes = {node: [size if isinstance(size, int) else 1 for size in node.shape] for node in inputs}
    return {
        node.name: np.zeros(shape, "int64" if "int64" in node.type else "float32") for node, shape in shapes.items()
    }


def compensated(front: InferenceSession, chunks: Iterable[NDArray]) -> Iterator[NDArray]:
    """The graph answers `delay` frames late. So its first frames are dropped, and empty chunks push the last out."""
    delay = int(front.get_modelmeta().custom_metadata_map["delay"])
    state = zeros(front.get_inputs()[2:])
    chunks, sent, real = iter(chunks), 0, 0
    while len(chunk := next(chunks, np.empty((0, 80), np.float32))) or sent < real + delay:
        padded = np.pad(chunk, ((0, CHUNK - len(chunk)), (0, 0)))  # only the last chunk may be short
        output, *kept = front.run(None, {"features": padded[None], "lengths": np.array([len(chunk)]), **state})
        state, real = dict(zip(state, kept, strict=True)), real + len(chunk)
        yield output[0, max(0, delay - sent) : real + delay - sent]
        sent += CHUNK
    yield np.full((75, 80), SILENCE, np.float32)  # the transducer gives up its last words only after more input


def encoded(encoder: InferenceSession, chunks: Iterable[NDArray]) -> Iterator[NDArray]:
    window, hop = (int(encoder.get_modelmeta().custom_metadata_map[key]) for key in ("T", "decode_chunk_len"))
    waiting = np.empty((0, 80), np.float32)
    state = zeros(encoder.get_inputs()[1:])
    for chunk in chunks:
        waiting = np.concatenate([waiting, chunk])
        while len(waiting) >= window:
            frames, *kept = encoder.run(None, {"x": waiting[None, :window], **state})
            waiting, state = waiting[hop:], dict(zip(state, kept, strict=True))
            yield from frames[0]


def main(front: str, folder: str, features: str) -> None:
    encoder, decoder, joiner = (InferenceSession(f"{folder}/{name}.onnx") for name in ("encoder", "decoder", "joiner"))
    tokens = [line.split()[0] for line in Path(folder, "tokens.txt").read_text("utf-8").splitlines()]
    matrix, history = np.load(features), [-1, 0]
    chunks = (matrix[start : start + CHUNK] for start in range(0, len(matrix), CHUNK))
    for frame in encoded(encoder, compensated(InferenceSession(front), chunks)):
        (prediction,) = decoder.run(None, {"y": np.array([history[-2:]])})
        token = int(joiner.run(None, {"encoder_out": frame[None], "decoder_out": prediction})[0].argmax())
        if tokens[token] not in ("<blk>", "<unk>"):
            history.append(token)
            print(tokens[token].replace("▁", " "), end="", flush=True)
    print()


if __name__ == "__main__":
    main(*sys.argv[1:])
