"""The plugins for other people's models. They register as any other does, and load their libraries on first use."""

from splice_lhotse.plugin import hookimpl

from .command import Command
from .hf import Transformers
from .kaldi import Kaldi
from .sherpa import Sherpa
from .sphinx import PocketSphinx
from .transducer import Transducer
from .whisper import Whisper

__all__ = ["Command", "Kaldi", "PocketSphinx", "Transducer", "Transformers", "Whisper"]


@hookimpl
def splice_lhotse_recognisers() -> list[type]:
    return [Kaldi, Transformers, Transducer, Whisper, PocketSphinx, Command]


@hookimpl
def splice_lhotse_denoisers() -> list[type]:
    return [Sherpa]
