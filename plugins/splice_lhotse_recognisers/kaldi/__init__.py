"""The `kaldi:` recogniser, for GMM systems."""

from .recogniser import Kaldi

__all__ = ["Kaldi"]
