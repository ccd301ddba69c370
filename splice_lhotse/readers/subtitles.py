"""SubRip and WebVTT subtitles.

They are parsed here because libraries for players pass over a damaged cue, or take it for the words of the one before.
"""

import html
import re
from collections.abc import Iterator
from pathlib import Path

from ..core.reader import Record
from ..errors import DataError
from .document import Document
from .times import TIME, seconds, time_fault

TIMING = re.compile(rf"({TIME})\s*-->\s*({TIME})(?:\s|$)")
NOT_A_CUE = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)(\s|$)")
VOICE = re.compile(r"<v(?:\.[^\s<>]*)?\s([^<>]+)>")
#: Ruby annotations, tags and times in angle brackets, and the positions that some editors put in braces.
MARKUP = re.compile(r"<rt>[^<]*|</?[a-zA-Z0-9][^<>]*>|\{\\[^{}]*\}")
Lines = list[tuple[int, str]]


def is_subtitles(document: Document) -> bool:
    return document.suffix in (".srt", ".vtt") or any(map(TIMING.match, document.sample()[:2]))


def read_subtitles(document: Document) -> Iterator[Record]:
    """The recording is taken to have the file's own name."""
    recording = Path(document.name.removesuffix(".gz")).with_suffix("")
    for (number, timing), *lines in _cues(document):
        if not (times := TIMING.match(timing)):
            raise _damaged(document, number, timing)
        start, end = seconds(times[1]), seconds(times[2])
        marked = " ".join(line for _, line in lines)
        voices = {html.unescape(voice).strip() for voice in VOICE.findall(marked)}
        speaker = voices.pop() if len(voices) == 1 else None
        if text := " ".join(html.unescape(MARKUP.sub("", marked)).split()):
            fault = time_fault(start, end, document.place(number))
            yield Record(str(recording), text, speaker, start=start, end=end, fault=fault)


def _cues(document: Document) -> list[Lines]:
    """The lines of each cue, from its times on."""
    cues: list[Lines] = []
    for block in _blocks(document):
        timings = [index for index, (_, line) in enumerate(block) if "-->" in line]
        if not timings and NOT_A_CUE.match(block[0][1]):
            continue
        if not timings:  # words after a stray blank line, unless they look like a cue
            if not cues or any(re.match(r"[0-9]+:[0-9]+[:.,][0-9]", line) for _, line in block):
                raise _damaged(document, *block[0])
            cues[-1] += block
            continue
        if cues:
            cues[-1] += block[: max(timings[0] - 1, 0)]  # the line before the times names the cue
        for first, stop in zip(timings, [*timings[1:], len(block)], strict=True):
            is_numbered = first + 1 < stop < len(block) and block[stop - 1][1].isdigit()
            cues.append(block[first : stop - is_numbered])
    return cues


def _blocks(document: Document) -> list[Lines]:
    """The runs of lines between blank ones. If every line stands alone, the file is double-spaced."""
    numbers = {number for number, _ in document.lines}
    spacing = 1 if any(number + 1 in numbers for number in numbers) else 2
    blocks: list[Lines] = []
    for number, line in document.lines:
        if number - spacing not in numbers:
            blocks.append([])
        blocks[-1].append((number, line.strip()))
    return blocks


def _damaged(document: Document, number: int, line: str) -> DataError:
    return DataError(
        f"{document.place(number)}: the cue at '{line[:60]}' has no valid times. Write 00:00:01.000 --> 00:00:02.500."
    )
