"""Turns whatever the user calls a teacher into a torch module."""

from typing import Any

from ..core.recogniser import Recogniser
from ..errors import RecogniserError
from .opening import open_recogniser


def open_teacher(given: Any) -> tuple[Any, Recogniser | None]:
    """The module, and if it was named by a recogniser's text, that recogniser, which knows the features it needs."""
    if given is None:
        return None, None
    import torch

    owner = open_recogniser(given) if isinstance(given, str) else None
    module = owner.teacher() if owner else given
    if not isinstance(module, torch.nn.Module):
        problem = f"The recogniser {given} cannot teach" if owner else f"The teacher is a {type(module).__name__}"
        raise RecogniserError(f"{problem}. Write whisper:DIR, or in Python pass a torch module such as its encoder.")
    return module, owner
