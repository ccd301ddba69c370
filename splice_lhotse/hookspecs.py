"""The hooks that a plugin may implement. Packages announce theirs in the entry point group `splice_lhotse`."""

from collections.abc import Iterable

import pluggy

PROJECT = "splice_lhotse"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def splice_lhotse_stages() -> Iterable[type]:  # type: ignore[empty-body]
    """Return subclasses of Normaliser, Mapping or Wrapper."""


@hookspec
def splice_lhotse_noise_estimators() -> Iterable[type]:  # type: ignore[empty-body]
    """Return subclasses of NoiseEstimator."""


@hookspec
def splice_lhotse_recognisers() -> Iterable[type]:  # type: ignore[empty-body]
    """Return subclasses of Recogniser."""


@hookspec
def splice_lhotse_denoisers() -> Iterable[type]:  # type: ignore[empty-body]
    """Return subclasses of Denoiser."""


@hookspec
def splice_lhotse_readers() -> Iterable[type]:  # type: ignore[empty-body]
    """Return subclasses of Reader."""
