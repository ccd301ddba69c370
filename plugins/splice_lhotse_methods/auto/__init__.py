"""The `auto` stage, which chooses among the others."""

from .stage import Auto

__all__ = ["Auto"]
