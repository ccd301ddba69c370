"""The `gain` stage, which turns down what it takes for noise."""

from .stage import Gain

__all__ = ["Gain"]
