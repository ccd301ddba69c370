"""Kaldi's formats. Tables are parsed here, because kaldi_native_io passes over truncation, allocates what
a header claims, runs commands in scp files and reports on descriptor 2. It still does the compression.
"""

from .acoustic_model import read_array, read_model
from .alignments import are_transition_ids
from .gmm import read_gmm, write_gmm
from .writer import write_archive

__all__ = ["are_transition_ids", "read_array", "read_gmm", "read_model", "write_archive", "write_gmm"]
