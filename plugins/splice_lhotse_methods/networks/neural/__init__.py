"""The `neural` stage, which predicts clean features outright."""

from .stage import Neural

__all__ = ["Neural"]
