"""Writes one recording as a WAV or FLAC file, or as WAV to standard output."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO

import numpy as np

from ..audio.encoding import write_audio
from ..audio.files import EXTENSIONS, Clip
from ..core.source import Entry, Source
from ..errors import DataError, OutputError, UtteranceError, warn
from ..files.atomic import atomic_file
from ..files.paths import is_special, real_path
from ..kaldi.specifiers import WriteSpecifier
from ..kaldi.streams import open_output_stream
from ..limits import MAX_RATE, MIN_RATE
from ..models.model import Model, sample_stream
from ..models.sound import SampleStream
from ..numerics import Array

KINDS = {".wav": "WAV", ".flac": "FLAC"}
STANDARD_OUTPUT = "wav:-"


def is_audio_file(name: str) -> bool:
    """Whether a destination names one recording. Raises OutputError if that cannot be written."""
    if name == STANDARD_OUTPUT:
        return True
    suffix = Path(name).suffix.lower()
    if (
        suffix not in EXTENSIONS
        or name.startswith(("wav:", "htk:"))
        or name.endswith("/")
        or WriteSpecifier.parse(name)
    ):
        return False
    if suffix not in KINDS:
        raise OutputError(f"Cannot write {name}. Name a .wav or a .flac file.")
    return True


def write_audio_file(model: Model | None, source: Source, name: str, scratch: Path) -> None:
    """Each channel is cleaned on its own. `scratch` serves where the output has no folder of its own."""
    entry, *others = source.entries.peek(2)
    if others:
        raise OutputError(f"{source.name} holds several utterances, and {name} takes one. Write wav:FOLDER.")
    blocks, rate = _channels(entry)
    is_stream = name == STANDARD_OUTPUT or is_special(name)
    with _opened(name) as file, entry.naming_faults():
        folder = scratch if is_stream else real_path(name).parent
        cleaned = _cleaned(model, blocks, rate) if model else blocks
        written = write_audio(file, cleaned, rate, folder, KINDS.get(Path(name).suffix.lower(), "WAV"))
    if written.lowered:
        warn(f"The recording would have clipped, so it was turned down by {written.lowered:.1f} dB.")


def _opened(name: str) -> AbstractContextManager[IO[bytes]]:
    if name != STANDARD_OUTPUT:
        return atomic_file(name)
    if sys.stdout.isatty():
        raise OutputError("Standard output is a terminal. Pipe it to a program, or name a .wav file.")
    return open_output_stream("-")


def _channels(entry: Entry) -> tuple[Iterator[Array], int]:
    """(C, N) blocks, and their rate."""
    if not isinstance(entry.data, Clip) or entry.data.channel is not None:
        blocks, rate = entry.blocks()
        return _not_empty(block[None] for block in blocks), rate
    with entry.naming_faults():
        blocks, rate = entry.data.every_channel()
    if not MIN_RATE <= rate <= MAX_RATE:
        raise UtteranceError(f"{entry} claims a sampling rate of {rate} Hz. Repair its header.")
    return _not_empty(blocks), rate


def _not_empty(blocks: Iterator[Array]) -> Iterator[Array]:
    count = 0
    for block in blocks:
        count += block.size
        yield block
    if not count:
        raise DataError("it holds no samples. Check the step that made it.")


def _cleaned(model: Model, blocks: Iterator[Array], rate: int) -> Iterator[Array]:
    streams = list[SampleStream]()
    for block in blocks:
        streams = streams or [sample_stream(model, rate) for _ in block]
        yield np.stack([stream.push(channel) for stream, channel in zip(streams, block, strict=True)])
    yield np.stack([stream.finish() for stream in streams])
