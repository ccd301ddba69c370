"""A small HMM-GMM recogniser, for judging front ends and for methods that learn from transcripts."""

from .lexicon import read_lexicon
from .recogniser import Recogniser
from .states import StateModels
from .training import train_hmm, train_states

__all__ = ["Recogniser", "StateModels", "read_lexicon", "train_hmm", "train_states"]
