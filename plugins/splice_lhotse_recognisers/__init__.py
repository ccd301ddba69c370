"""The built-in recognisers. They register as any other plugin does, and load their libraries on first use."""

from splice_lhotse.plugin import hookimpl

from .command import Command
from .hf import Transformers
from .sphinx import PocketSphinx
from .transducer import Transducer
from .whisper import Whisper

__all__ = ["Command", "PocketSphinx", "Transducer", "Transformers", "Whisper"]


@hookimpl
def splice_lhotse_recognisers() -> list[type]:
    return [Transformers, Transducer, Whisper, PocketSphinx, Command]
