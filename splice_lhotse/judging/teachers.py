"""Turns whatever the user calls a teacher into a torch module."""

from typing import Any

from ..errors import RecogniserError
from .recognisers import open_recogniser


def open_teacher(given: Any) -> Any:
    """From a module, or from the text of a recogniser that has one."""
    if given is None:
        return None
    import torch

    module = open_recogniser(given).teacher() if isinstance(given, str) else given
    if not isinstance(module, torch.nn.Module):
        problem = (
            f"The recogniser {given} cannot teach" if module is None else f"The teacher is a {type(module).__name__}"
        )
        raise RecogniserError(f"{problem}. Write whisper:DIR, or in Python pass a torch module such as its encoder.")
    return module
