"""Expected failures. A message names the file, the utterance and the remedy, as far as they are known."""

import difflib
import warnings
from collections.abc import Iterable


class SpliceError(Exception):
    """Base of every failure that the user can put right."""


class PipelineError(SpliceError):
    """Pipeline text or an option is wrong, or a stage lacks what it needs."""


class PluginError(SpliceError):
    """A plugin is missing, clashes with another, or broke the stage contract."""


class DataError(SpliceError):
    """Input is missing, damaged or inconsistent."""


class UtteranceError(DataError):
    """One utterance is unusable; the rest of the input can still be read."""


class LeftOut(UtteranceError):
    """An utterance that is not wanted, though nothing is damaged. It is skipped even without --skip-bad."""

    def __init__(self, message: str, reason: str | None = None) -> None:
        super().__init__(message)
        #: The message without the utterance's name.
        self.reason = reason or message


class CommandRefused(SpliceError):
    """A file holds a command that may not run. It is raised again as a DataError that names the place."""


class ModelError(SpliceError):
    """A model file cannot be used."""


class RecogniserError(SpliceError):
    """A recogniser cannot be opened, or it crashed, hung or skipped an utterance."""


class OutputError(SpliceError):
    """Output cannot be written, or would destroy something."""


class Unwritable(UtteranceError, OutputError):
    """One utterance cannot go into this kind of output."""


class SpliceWarning(UserWarning):
    """The work went on, but the result may not be what was meant."""


def warn(message: str) -> None:
    """Issue a SpliceWarning."""
    warnings.warn(message, SpliceWarning, stacklevel=2)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid spelling, or failing that all of them."""
    valid = sorted(choices)
    if nearest := difflib.get_close_matches(word.lower(), valid, n=1):
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(valid)}." if valid else "There are none."


def some(names: Iterable[str], most: int = 3) -> str:
    """The first few names, for a message."""
    shown = list(names)
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")
