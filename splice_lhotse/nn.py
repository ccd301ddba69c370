"""What a stage's torch form is made of. It imports torch, so a plugin imports it only when asked for that form."""

from .core.torch_form import Memory, ModuleStream, StageModule, full_precision

__all__ = ["Memory", "ModuleStream", "StageModule", "full_precision"]
