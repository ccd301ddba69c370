"""Makes a transformers pipeline from a name or from a model."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Final

from splice_lhotse import RecogniserError

from ..caching import per_process

TASK: Final = "automatic-speech-recognition"


@per_process
def named_pipeline(name: str, device: str) -> Any:
    """Once in each process. The name is a folder's, or a model's on the Hub."""
    return _pipeline(name, model=name, tokenizer=name, device=device)


def pipeline_of(given: Any, device: str | None) -> Any:
    """A pipeline is used as it is. A model gets the processor from where it was loaded."""
    if hasattr(given, "task"):
        if given.task not in (TASK, ""):
            raise RecogniserError(f"The pipeline is for {given.task}. Pass one for {TASK}.")
        if device:
            raise RecogniserError("A pipeline stays on its own device. Pass `device` when you make it.")
        return given
    if not (name := given.name_or_path):
        raise RecogniserError(
            f"The {type(given).__name__} does not say where its processor is. "
            f"Pass pipeline('{TASK}', model=..., tokenizer=..., feature_extractor=...) instead."
        )
    from .frozen import frozen_copy

    model = frozen_copy(given) if given.training or device else given
    place = {} if hasattr(given, "hf_device_map") else {"device": device or given.device}
    return _pipeline(name, model=model, **place)


def _pipeline(name: str, **parts: Any) -> Any:
    import transformers

    try:
        with quietly():
            if not isinstance(parts["model"], str):
                parts["tokenizer"] = transformers.AutoTokenizer.from_pretrained(name, trust_remote_code=False)
                parts["feature_extractor"] = transformers.AutoFeatureExtractor.from_pretrained(
                    name, trust_remote_code=False
                )
            return transformers.pipeline(TASK, trust_remote_code=False, **parts)
    except Exception as error:  # torch, the Hub's client and transformers share no narrower class
        if "trust_remote_code" in str(error):
            raise RecogniserError(
                f"{name} needs code of its own, which is never run. If you trust it, load it and pass the pipeline."
            ) from error
        raise RecogniserError(
            f"transformers cannot load {name} as a speech recogniser ({str(error).strip().splitlines()[0]}). "
            "Write hf:NAME with a model's name on the Hub, such as hf:openai/whisper-tiny, or with its folder."
        ) from error


def languages_of(whisper: Any) -> dict[str, int]:
    """The number of each language's token, such as <|de|>. A model for English alone has none."""
    settings = whisper.generation_config
    return (getattr(settings, "lang_to_id", None) or {}) if getattr(settings, "is_multilingual", True) else {}


@contextmanager
def quietly() -> Iterator[None]:
    """Without the library's advice, which concerns calls that the user did not write."""
    from transformers.utils import logging

    level = logging.get_verbosity()
    logging.set_verbosity_error()
    try:
        yield
    finally:
        logging.set_verbosity(level)


@contextmanager
def without_bars() -> Iterator[None]:
    """For workers, each of which would draw a progress bar of its own, and leave that bar's lock behind."""
    from transformers.utils import logging

    had_bars = logging.is_progress_bar_enabled()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        if had_bars:
            logging.enable_progress_bar()
