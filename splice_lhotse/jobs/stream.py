"""Cleans raw PCM from standard input to standard output, as it arrives."""

import sys
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from ..audio.pcm import PCM, from_pcm, to_pcm
from ..errors import DataError, OutputError, warn
from ..files.paths import reading
from ..kaldi.streams import open_output_stream
from ..models.model import Model
from ..numerics import Array
from ..progress import log

#: The most bytes that one read takes. It returns as soon as there are any.
MOST_BYTES = 1 << 18


def stream(model: Model, rate: int, channels: int = 1) -> None:
    """Both sides are 16-bit little-endian samples, with the channels interleaved. Each is cleaned on its own."""
    if sys.stdin.isatty() or sys.stdout.isatty():
        raise OutputError("stream takes and gives raw audio. Put it between two programs, or redirect both sides.")
    streams = [model.stream_audio(rate) for _ in range(channels)]
    log.info("The output comes up to %.0f ms after the input.", 1000 * streams[0].latency)
    clipped = 0
    with open_output_stream("-") as output:
        for block in _arrivals(sys.stdin.buffer, channels):
            clipped += _write(output, [own.push(channel) for own, channel in zip(streams, block, strict=True)])
        clipped += _write(output, [own.finish() for own in streams])
    if clipped:
        warn(f"{clipped} samples were clipped. Turn the input down.")


def _arrivals(pipe: Any, channels: int) -> Iterator[Array]:
    """(C, N) floats."""
    width, data, is_first = channels * PCM.itemsize, b"", True
    with reading("standard input"):
        while arrived := pipe.read1(MOST_BYTES):
            data += arrived
            if is_first and data.startswith((b"RIFF", b"RF64", b"fLaC", b"OggS")):
                raise DataError(
                    "Standard input starts with a header, and stream takes raw PCM. "
                    "Give arecord or sox `-t raw`, or clean a file with `apply MODEL - wav:-`."
                )
            whole, is_first = len(data) // width * width, False
            yield from_pcm(np.frombuffer(data[:whole], PCM)).reshape(-1, channels).T
            data = data[whole:]
    if data:
        warn(f"The input ended within a sample, so its last {len(data)} bytes were dropped. Check --channels.")


def _write(output: IO[bytes], channels: list[Array]) -> int:
    """Returns how many samples were clipped."""
    samples = np.stack(channels, axis=1)
    output.write(to_pcm(samples).tobytes())
    output.flush()
    return int(np.count_nonzero(np.abs(samples) > 1))
