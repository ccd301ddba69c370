"""The items of a JSON document or of JSON lines, whatever the file is called."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from ..errors import DataError
from .paths import PathLike


def json_items(lines: Iterable[tuple[int, str]], name: PathLike) -> Iterator[tuple[str, Any]]:
    """Each item, after its place in words. JSON lines are read one at a time."""
    lines = ((number, line.strip()) for number, line in lines)
    for number, line in lines:
        is_document = line.startswith("[") or line == "{"
        try:
            parsed = json.loads("\n".join([line, *(rest for _, rest in lines)]) if is_document else line)
        except (ValueError, RecursionError) as error:
            raise DataError(f"{name}, line {number}: the manifest is truncated or not JSON. Write it again.") from error
        if isinstance(parsed, list):
            yield from ((f"item {place}", item) for place, item in enumerate(parsed, 1))
        else:
            yield f"line {number}", parsed
