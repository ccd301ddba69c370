"""Kaldi's rspecifiers and wspecifiers, and the locations on the right of an scp line."""

import re
from dataclasses import dataclass

from ..errors import DataError, OutputError, suggest

# Most flags are hints for Kaldi's random-access readers, and change nothing here.
READ_FLAGS = {"ark", "scp", "b", "t", "o", "no", "s", "ns", "cs", "ncs", "p", "np", "bg"}
WRITE_FLAGS = {"ark", "scp", "b", "t", "f", "nf", "p"}


def split_specifier(text: str) -> tuple[list[str], str] | None:
    """The flags and what follows the colon, or None if the text is a plain path."""
    head, colon, rest = text.partition(":")
    flags = [flag.strip() for flag in head.split(",")]
    return (flags, rest.strip()) if colon and {"ark", "scp"} & set(flags) else None


@dataclass(frozen=True)
class ReadSpecifier:
    kind: str
    location: str
    permissive: bool = False

    @classmethod
    def parse(cls, text: str) -> "ReadSpecifier | None":
        """None if the text names no Kaldi table."""
        if not (parts := split_specifier(text)):
            bare = re.search(r"\.(ark|scp)(\.gz)?$", text.lower())
            return cls(bare[1], text) if bare else None
        flags, location = parts
        for flag in flags:
            if flag not in READ_FLAGS:
                raise DataError(f"'{text}' has the unknown flag '{flag}'. {suggest(flag, READ_FLAGS)}")
        if not location or {"ark", "scp"} <= set(flags):
            raise DataError(f"Cannot read '{text}'. Write ark:FILE, scp:FILE, ark:- or 'ark:COMMAND |'.")
        return cls("ark" if "ark" in flags else "scp", location, "p" in flags)


@dataclass(frozen=True)
class WriteSpecifier:
    ark: str
    scp: str | None = None
    text: bool = False

    @classmethod
    def parse(cls, text: str) -> "WriteSpecifier | None":
        """None if the text names no Kaldi table."""
        if not (parts := split_specifier(text)):
            if text.lower().endswith(".scp"):
                raise OutputError(f"{text} would only be an index. Write ark,scp:FILE.ark,{text}")
            return cls(text) if text == "-" or text.lower().endswith((".ark", ".ark.gz")) else None
        flags, location = parts
        for flag in flags:
            if flag not in WRITE_FLAGS:
                raise OutputError(f"'{text}' has the unknown flag '{flag}'. {suggest(flag, WRITE_FLAGS)}")
        usage = OutputError(f"Cannot write '{text}'. Write ark:FILE, ark,scp:FILE.ark,FILE.scp or ark:-.")
        if not location or "ark" not in flags:
            raise usage
        if "scp" not in flags:
            return cls(location, None, "t" in flags)
        # Paths may hold commas themselves, so a lone ".ark," marks the split if there are several.
        separator = "," if location.count(",") == 1 else ".ark,"
        ark, _, scp = location.partition(separator)
        if location.count(separator) != 1 or not ark or not scp or flags.index("scp") < flags.index("ark"):
            raise usage
        return cls(ark + separator[:-1], scp.strip(), "t" in flags)


@dataclass(frozen=True)
class Location:
    """`path`, `path:offset` or `command |`, with an optional range `[first:last]` or `[rows,columns]`."""

    path: str
    offset: int = 0
    rows: tuple[int, int] | None = None
    columns: tuple[int, int] | None = None

    @classmethod
    def parse(cls, text: str) -> "Location":
        ranges: list[tuple[int, int] | None] = []
        if bracket := re.search(r"\[([^][/]*:[^][/]*)\]$", text):
            for part in bracket[1].split(","):
                ends = re.fullmatch(r"([0-9]{1,9}):([0-9]{1,9})|:", part.strip())
                if not ends or len(ranges) == 2 or (ends[1] and int(ends[1]) > int(ends[2])):
                    raise DataError(f"the range {bracket[0]} is malformed. Write [0:99] or [0:99,0:12].")
                ranges.append((int(ends[1]), int(ends[2])) if ends[1] else None)
            text = text[: bracket.start()]
        if offset := re.search(r":([0-9]{1,18})$", text):
            return cls(text[: offset.start()], int(offset[1]), *ranges)
        return cls(text, 0, *ranges)

    @property
    def is_command(self) -> bool:
        return self.path.endswith("|")
