"""The `adapter` stage. Torch is imported only when one is fitted or loaded."""

from .stage import Adapter

__all__ = ["Adapter"]
