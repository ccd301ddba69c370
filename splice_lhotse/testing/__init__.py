"""Conformance suites for plugin authors.

def test_conformance():
    splice_lhotse.testing.check_stage("arma(order=2)")
    splice_lhotse.testing.check_recogniser("mine:exp/model")
"""

from .recognisers import check_recogniser
from .stages import check_stage
from .toy import toy_corpus

__all__ = ["check_recogniser", "check_stage", "toy_corpus"]
