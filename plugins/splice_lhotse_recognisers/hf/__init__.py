"""Speech models of the transformers library."""

from .recogniser import Transformers

__all__ = ["Transformers"]
