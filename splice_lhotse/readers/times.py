"""Times within a recording, as tables and subtitles write them."""

import math
import re

from ..core.reader import Record

#: Seconds, or a clock's reading such as 01:02:03.5. Subtitles and many spreadsheets write a decimal comma.
TIME = r"(?:[0-9]{1,4}:){0,2}(?:[0-9]{1,9}(?:[.,][0-9]*)?|\.[0-9]+)"
LONGEST = 1e7


def seconds(text: str) -> float:
    """NaN if the text is no time."""
    if not re.fullmatch(rf"{TIME}([eE][-+]?[0-9]+)?", text):
        return math.nan
    units = reversed(text.replace(",", ".").split(":"))
    return sum(float(count) * 60**power for power, count in enumerate(units))


def is_timed(record: Record) -> bool:
    return record.start != 0 or record.end is not None


def time_fault(start: float, end: float | None, place: str) -> str | None:
    if 0 <= start < (LONGEST if end is None else end) <= LONGEST:
        return None
    return f"{place}: expected a start and a later end, in seconds or as HH:MM:SS. Correct the times."


def segment_id(recording: str, record: Record) -> str:
    """As in Kaldi's recipes, with the times in hundredths of a second. So the ids sort by time."""
    side = [f"c{record.channel}"] if record.channel else []
    times = [f"{100 * time:07.0f}" for time in (record.start, record.end) if time is not None]
    return "-".join([recording, *side, *times])
