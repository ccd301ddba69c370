"""Kaldi's formats. Tables are parsed here, because kaldi_native_io passes over truncation, allocates what
a header claims, runs commands in scp files and reports on descriptor 2. It still does the compression.
"""

from .gmm import read_gmm, write_gmm
from .writer import write_archive

__all__ = ["read_gmm", "write_archive", "write_gmm"]
