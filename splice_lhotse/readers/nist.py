"""The formats of NIST's scoring tools: STM, which has times and speakers, and TRN."""

import re
from collections.abc import Iterator
from pathlib import Path

from ..core.reader import Record
from ..errors import DataError
from .document import Document
from .times import seconds, time_fault

DECIMAL = r"[0-9]+\.[0-9]+"
UNSCORED = "ignore_time_segment_in_scoring"
CHANNELS = {"a": 0, "b": 1} | {str(number + 1): number for number in range(64)}


def is_stm(document: Document) -> bool:
    is_named = document.suffix == ".stm" or Path(document.name).name == "stm"
    return is_named or document.all_match(rf";;|(\S+\s+){{3}}(0|{DECIMAL})\s+{DECIMAL}(\s|$)")


def read_stm(document: Document) -> Iterator[Record]:
    for number, line in document.lines:
        place, fields = document.place(number), line.split(None, 5)
        if not fields or fields[0].startswith(";;"):
            continue
        if len(fields) < 5:
            raise DataError(f"{place}: an STM line has a recording, a channel, a speaker, a start, an end and words.")
        recording, channel, speaker = fields[:3]
        start, end = map(seconds, fields[3:5])
        text = _spoken("".join(fields[5:]))
        if text.lower() != UNSCORED and speaker != "inter_segment_gap":
            side, fault = CHANNELS.get(channel.lower()), time_fault(start, end, place)
            yield Record(recording, text, speaker, start=start, end=end, channel=side, fault=fault)


def _spoken(text: str) -> str:
    """Without the label, such as <o,f0,male>. Of the alternatives in `{ a / b / @ }`, the first stands."""
    text = re.sub(r"^<[^<>\s]*>", "", text)
    text = re.sub(r"\{([^{}/]*)/[^{}]*\}", lambda choice: choice[1].replace("@", ""), text)
    return " ".join(text.split())


def is_trn(document: Document) -> bool:
    return document.suffix in (".trn", ".transcription") and document.all_match(r".*\([^()]+\)$")


def read_trn(document: Document) -> Iterator[Record]:
    for number, line in document.lines:
        if not (found := re.fullmatch(r"(.*)\(([^()]+)\)", line.strip())):
            raise DataError(f"{document.place(number)} does not end with an id in brackets. Add it.")
        yield Record(found[2], " ".join(word for word in found[1].split() if word not in ("<s>", "</s>")))


def is_ctm(document: Document) -> bool:
    return document.suffix == ".ctm" or document.all_match(rf";;|\S+\s+\w\s+{DECIMAL}\s+{DECIMAL}\s+\S+(\s+\S+)?$")
