"""Runs a list of checks, and reports all that fail at once."""

from collections.abc import Callable, Sequence
from typing import Any


def run_checks(name: str, checks: Sequence[Callable[[Any], None]], subject: Any) -> None:
    failures = []
    for check in checks:
        try:
            check(subject)
        except Exception as error:
            failures.append(f"{check.__name__.replace('_', ' ').strip()}: {type(error).__name__}: {error}")
    if failures:
        raise AssertionError(f"'{name}' fails these checks:\n- " + "\n- ".join(failures))
