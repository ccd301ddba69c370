"""The two promises: programs keep working, and stored files keep opening.

Nothing in tests/data is ever regenerated. A new stage or format adds files; a new name or flag adds lines.
"""

import importlib
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

import splice_lhotse as sl
from splice_lhotse.cli import cli
from splice_lhotse.core.options import options_of
from splice_lhotse.hmm import Recogniser
from splice_lhotse.registry import registry

DATA = Path(__file__).parents[1] / "data"
FORMAT_1 = DATA / "format-1"
ON_AUDIO = FORMAT_1 / "taught" / "denoise.model"
MODELS = sorted(set(FORMAT_1.rglob("*.model")) - {ON_AUDIO})
IN_PIPELINES = ("stage", "noise estimator")
PUBLIC = ("", ".cuts", ".evaluation", ".hmm", ".kaldi", ".nn", ".numerics", ".plugin", ".testing", "_recognisers")


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_a_format_1_model_still_gives_its_output(path):
    stored = safetensors.numpy.load_file(path.with_name("expected.safetensors"))
    np.testing.assert_allclose(
        sl.load(path).apply(stored["input"], noise=stored["noise"]), stored[path.stem], atol=5e-3
    )


def test_a_format_1_model_with_a_step_on_the_audio_still_gives_its_output():
    stored = safetensors.numpy.load_file(ON_AUDIO.with_name("expected.safetensors"))
    features = sl.CompensatedExtractor.from_model(ON_AUDIO).extract(stored["samples"], 16000)
    np.testing.assert_allclose(features[: len(stored["denoise"])], stored["denoise"], atol=5e-2)


def test_every_built_in_has_such_a_model():
    kept = {plugin["name"] for path in [*MODELS, ON_AUDIO] for plugin in sl.load(path).info()["plugins"]}
    assert kept == {entry.cls.name for entry in registry().everything() if entry.cls.role in IN_PIPELINES}


def test_a_format_1_recogniser_still_decodes():
    stored = safetensors.numpy.load_file(FORMAT_1 / "expected.safetensors")
    assert Recogniser.load(FORMAT_1 / "toy.recogniser").decode([stored["clean"]]) == [(FORMAT_1 / "words").read_text()]


def test_a_format_1_extractor_config_still_opens(monkeypatch):
    from lhotse import FeatureExtractor

    import splice_lhotse.cuts  # noqa: F401

    monkeypatch.chdir(FORMAT_1)
    samples = 0.1 * np.sin(np.arange(800, dtype=np.float32) ** 2 / 1000)
    expected = safetensors.numpy.load_file("expected.safetensors")["extractor"]
    np.testing.assert_allclose(FeatureExtractor.from_yaml("extractor.yaml").extract(samples, 8000), expected, atol=5e-2)


def test_an_extractor_config_outlives_new_options_of_its_stages():
    from lhotse import FeatureExtractor, Mfcc

    path = FORMAT_1 / "cmn.model"  # from before cmn had a window
    with safetensors.safe_open(path, "np") as file:
        checksum = json.loads(file.metadata()["splice_lhotse"])["checksum"]
    config = sl.CompensatedExtractor.from_model(path, Mfcc()).to_dict()
    assert FeatureExtractor.from_dict(config | {"checksum": checksum}).config.checksum == checksum


def parameters(function):
    signature = inspect.signature(function)
    plain = [
        parameter.replace(annotation=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name[0] != "_"
    ]
    return str(signature.replace(parameters=plain, return_annotation=signature.empty))


def surface():
    for module in (importlib.import_module(f"splice_lhotse{name}") for name in PUBLIC):
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{module.__name__}.{name}{parameters(value) if inspect.isfunction(value) else ''}"
            if inspect.isclass(value) and value.__module__.startswith("splice_lhotse"):
                for method, function in inspect.getmembers(value, inspect.isroutine):
                    if method[0] != "_" and getattr(function, "__module__", "").startswith("splice_lhotse"):
                        yield f"{value.__name__}.{method}{parameters(function)}"
    for name, command in {"": cli, **cli.commands}.items():
        yield from (f"splice-lhotse {name} {' '.join(parameter.opts)}" for parameter in command.params)
    for entry in registry().everything():
        if entry.cls.role not in IN_PIPELINES:
            yield f"{entry.cls.role} {entry.cls.name}{getattr(entry.cls, 'usage', '')}"
        else:
            yield f"{entry.cls.kind} {entry.cls.name}({', '.join(options_of(entry.cls))})"


def test_the_public_surface_is_the_pinned_one():
    assert sorted(set(surface())) == (DATA / "public-surface.txt").read_text().splitlines()
