"""Turns a denoiser's text into a Denoiser."""

import importlib.util

from ..errors import PluginError
from ..registry import registry
from .denoiser import Denoiser


def open_denoiser(text: str) -> Denoiser:
    """From text such as "sherpa:gtcrn.onnx". Raises PipelineError if there is no such kind."""
    name, _, argument = text.partition(":")
    cls = registry().find(name, Denoiser.role).cls
    if missing := sorted({wanted for module, wanted in cls.requires.items() if not importlib.util.find_spec(module)}):
        raise PluginError(f"The denoiser '{name}' lacks a library. Install it: pip install {' '.join(missing)}")
    return cls(argument)
