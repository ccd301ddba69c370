"""Opens a front end, which turns audio into features. Lhotse is imported only for its own extractors."""

import os
from pathlib import Path
from typing import Any

from ..errors import DataError, PipelineError
from ..registry import registry
from .frontend import Frontend, at_rate
from .kaldi_frontend import KaldiFrontend
from .lhotse_fbank import LhotseFbank


def open_frontend(frontend: Any) -> Frontend | None:
    """From a Kaldi config, a Lhotse YAML file or extractor, or a model's description of one."""
    if frontend is None or isinstance(frontend, Frontend):
        return frontend
    if isinstance(frontend, dict):
        return restore_frontend(frontend)
    named = isinstance(frontend, str | os.PathLike)
    if named and Path(frontend).suffix.lower() not in (".yaml", ".yml"):
        return KaldiFrontend.from_conf(frontend)
    if not named and not hasattr(frontend, "extract"):
        raise DataError(f"The front end is a {type(frontend).__name__}. Pass a config file or a Lhotse extractor.")
    from .lhotse_frontend import LhotseFrontend

    return LhotseFrontend.from_yaml(frontend) if named else LhotseFrontend(frontend)


def open_for_audio(frontend: Any) -> Frontend | None:
    """As `open_frontend`, where only audio comes out. Rounding in the features is then of no account."""
    description = frontend.describe() if isinstance(frontend, Frontend) else frontend
    is_lhotse = isinstance(description, dict) and description.get("library", "lhotse") == "lhotse"
    return (LhotseFbank.of(description.get("options")) if is_lhotse else None) or open_frontend(frontend)


def restore_frontend(description: dict[str, Any]) -> Frontend:
    """The inverse of `Frontend.describe`."""
    library = description.get("library", "lhotse")
    if library == "kaldi":
        return KaldiFrontend(description["kind"], description["options"])
    if library == "lhotse":
        from .lhotse_frontend import LhotseFrontend

        return at_rate(LhotseFrontend.from_options(description.get("options")), description.get("sampling_rate"))
    try:
        owner = registry().find(library, "recogniser").cls
    except PipelineError:
        raise DataError(
            f"The features come from the recogniser '{library}', whose plugin is missing. Install it, or pass features."
        ) from None
    return owner.restore_frontend(description["options"])
