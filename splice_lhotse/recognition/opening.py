"""Turns whatever the user calls a recogniser into a Recogniser."""

import copy
import importlib.util
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Literal

from .. import hmm
from ..core.loss import RecogniserLoss
from ..core.recogniser import Recogniser
from ..errors import ModelError, PipelineError, RecogniserError
from ..files.paths import PathLike, reading
from ..numerics import Array
from ..registry import NAME, registry
from .options import RecogniserOptions, parsed_options

RecogniserLike = PathLike | Recogniser | hmm.Recogniser | Callable[..., str]
Takes = Literal["features", "audio"]


class OwnHMM(Recogniser):
    """The recogniser that `train_recogniser` returns."""

    name = "hmm"

    def __init__(self, model: hmm.Recogniser, path: str = "") -> None:
        super().__init__(path)
        self.model, self.dim = model, model.dim

    def __str__(self) -> str:
        return self.argument or "HMM-GMM"

    def transcribe(self, features: Mapping[str, Array]) -> Iterator[tuple[str, str]]:
        yield from zip(features, self.model.decode(list(features.values())), strict=True)

    def loss(self) -> RecogniserLoss:
        from .hmm_loss import HMMLoss

        return HMMLoss(self.model)


class Function(Recogniser):
    """A Python callable. It stays in the caller's process, since what it holds can rarely be pickled."""

    name = "function"
    in_process = True

    def __init__(self, function: Callable[..., str]) -> None:
        super().__init__(getattr(function, "__name__", type(function).__name__))
        self.function = function

    def __str__(self) -> str:
        return self.argument

    def transcribe(self, features: Mapping[str, Array]) -> Iterator[tuple[str, str]]:
        for id, matrix in features.items():
            yield id, self.function(matrix)

    def transcribe_audio(self, audio: Mapping[str, tuple[Array, int]]) -> Iterator[tuple[str, str]]:
        for id, (samples, rate) in audio.items():
            yield id, self.function(samples, rate)


def missing_requirements(cls: type[Recogniser]) -> list[str]:
    """What pip must install before the recogniser can run."""
    return sorted({wanted for module, wanted in cls.requires.items() if importlib.util.find_spec(module) is None})


def open_recogniser(
    given: RecogniserLike, takes: Takes | None = None, options: RecogniserOptions | None = None
) -> Recogniser:
    """Without `takes`, it is given what it prefers."""
    if takes not in (None, "features", "audio"):
        raise RecogniserError(f"A recogniser takes 'features' or 'audio', not {takes!r}.")
    recogniser = _opened(given, options or {})
    if takes and takes != recogniser.takes:
        recogniser = copy.copy(recogniser)
        recogniser.takes = takes
    return recogniser


def _opened(given: RecogniserLike, options: RecogniserOptions) -> Recogniser:
    if isinstance(given, str | os.PathLike):
        return _from_text(os.fspath(given), options)
    for item in registry().everything():
        if item.cls.role == Recogniser.role and item.cls.accepts(given):
            return item.cls(given, **parsed_options(item.cls, options))
    if options:
        raise RecogniserError("Options go with a recogniser that is named by text, such as 'kaldi:exp/tri1'.")
    if isinstance(given, Recogniser):
        return given
    if isinstance(given, hmm.Recogniser):
        return OwnHMM(given)
    if callable(given) and not isinstance(given, type):
        return Function(given)
    raise RecogniserError(
        f"The recogniser is a {type(given).__name__}. Pass text such as 'transducer:DIR', "
        "or a function from (frames, dimensions) features to words."
    )


def _kaldi_folder(text: str) -> Path | None:
    """The system's folder, if the text names that, or a model or a graph in it."""
    path = Path(text)
    if not os.path.exists(text):  # noqa: PTH110
        return None
    if path.name == "HCLG.fst":
        return path.parent.parent
    if (path / "HCLG.fst").is_file():
        return path.parent
    if path.is_file():
        with reading(path), path.open("rb") as file:
            return path.parent if b"<TransitionModel>" in file.read(32) else None
    return path if (path / "final.mdl").is_file() else None


def _from_text(text: str, options: RecogniserOptions) -> Recogniser:
    name, _, argument = text.partition(":")
    if folder := _kaldi_folder(text):
        raise ModelError(f"{text} belongs to a Kaldi system. Name it as kaldi:{folder}")
    if os.path.isfile(text):  # noqa: PTH113  Path raises on a command that is too long for a file name
        return OwnHMM(hmm.Recogniser.load(text), text, **parsed_options(OwnHMM, options))
    if not NAME.fullmatch(name):
        problem = f"{text} is a folder" if Path(text).is_dir() else f"There is no recogniser file at {text}"
        raise ModelError(f"{problem}. For another kind, write KIND:{text}; `splice-lhotse recognisers` lists them.")
    try:
        cls = registry().find(name, Recogniser.role).cls
    except PipelineError as error:
        raise ModelError(f"There is no recogniser file at {text}. {error}") from None
    if missing := missing_requirements(cls):
        wanted = " ".join(f"'{module}'" for module in missing)
        raise RecogniserError(f"The recogniser '{name}' lacks a library. Install it: pip install {wanted}")
    return cls(argument, **parsed_options(cls, options))
