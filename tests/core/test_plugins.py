import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

import splice_lhotse as sl
from helpers import ROOT, assert_same, read
from splice_lhotse.numerics import DiagGMM
from splice_lhotse.plugin import Mapping, NoiseEstimator, Normaliser, Pipeline, hookimpl
from splice_lhotse.registry import registry
from splice_lhotse.testing import check_stage

pytestmark = pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")

SMALL = "splice(components=4, iterations=2)"
BUILT_INS = [
    "cmn",
    "cmn(level=clean, per=speaker)",
    "mvn",
    "cgn",
    "heq",
    "heq(reference=clean)",
    SMALL,
    "splice(components=4, transform=bias, estimate=map)",
    "splice(components=4, transform=diagonal)",
    "m-splice(components=4)",
    "nonstereo-splice(components=4)",
    "mmi-splice(components=4, gaussians=1, steps=1)",
    "context-splice(lda=4)",
    "neural(width=8, layers=2, updates=10)",
    "gain(channels=2, width=4, layers=2, updates=3)",
    "gain(channels=2, width=4, layers=1, updates=2, pairs=false, loss=cepstral)",
    f"blend({SMALL})",
    f"gate({SMALL})",
    f"per-environment({SMALL}, select=frame)",
    f"smooth({SMALL})",
    f"nmn({SMALL})",
    f"nmn({SMALL}, noise=recursive(components=2))",
    f"nmn({SMALL}, noise=true)",
    f"mllr({SMALL})",
    f"bias-adapt({SMALL})",
    f"p-splice({SMALL}, gaussians=1)",
    "adapter(width=8, layers=2, updates=6)",
    f"self-taught({SMALL})",
    "auto",
]


@pytest.mark.parametrize("pipeline", BUILT_INS)
def test_every_built_in_conforms(pipeline):
    check_stage(pipeline, dim=23 if "self-taught" in pipeline else 13)  # the pretrained network needs more than 13


def test_that_list_is_complete_and_the_host_names_none_of_it():
    names = {entry.cls.name for entry in registry().everything() if entry.cls.role in ("stage", "noise estimator")}
    checked = {component.name for text in BUILT_INS for component in Pipeline.parse(text).components()}
    assert checked == names - {"denoise"}  # which takes audio, and has tests of its own
    literals = {
        word
        for path in (ROOT / "splice_lhotse").rglob("*.py")
        for word in re.findall(r'"([a-z-]+)"', path.read_text("utf-8"))
    }
    assert literals & names == {"auto", "true"}  # the default's name, and the Boolean


@dataclass
class Shift(Mapping):
    """A stranger's mapping."""

    name = "shift"
    gain: float = 1.0

    def fit(self, corpus):
        self.offset = (
            corpus.sum(lambda batch: sum((utterance.clean - utterance.features).sum(axis=0) for utterance in batch))
            / corpus.frames
        )

    def apply(self, utterance):
        return utterance.features + self.gain * self.offset

    def state(self):
        return {"offset": self.offset}

    def restore(self, state):
        self.offset = state["offset"]


class Median(NoiseEstimator):
    name = "median"

    def estimate(self, utterance):
        return np.median(utterance.features, axis=0)


class Hooks:
    @hookimpl
    def splice_lhotse_stages(self):
        return [Shift]

    @hookimpl
    def splice_lhotse_noise_estimators(self):
        return [Median]


@pytest.mark.parametrize(
    "text", ["smooth(nmn(per-environment(shift(gain=0.5)), noise=median))", "p-splice(shift, gaussians=1)"]
)
def test_a_strangers_mapping_works_inside_the_wrappers(register, text):
    register(Hooks())
    check_stage(text)


def test_a_stranger_can_offer_a_gmm(register):
    class Modelled(Shift):
        def input_gmm(self):
            return DiagGMM(np.ones(1), np.zeros((1, 13)), np.ones((1, 13)))

    register(Modelled)
    assert Pipeline.parse("bias-adapt(shift)")
    with pytest.raises(sl.PipelineError, match="HasMovableGMM"):
        Pipeline.parse("mllr(shift)")


def test_a_class_from_a_notebook_runs_in_workers(register, toy, tmp_path):
    @register
    class Double(Normaliser):
        name = "double"

        def apply(self, utterance):
            return 2 * utterance.features

    sl.fit("double", noisy=toy["noisy"], output=tmp_path / "m")
    sl.apply(tmp_path / "m", toy["noisy"], tmp_path / "out.ark", jobs=2)
    assert_same(read(tmp_path / "out.ark"), {id: 2 * matrix for id, matrix in toy["noisy"].items()})


@pytest.mark.parametrize(
    ("methods", "failure"),
    [
        ({"state": lambda self: {"offset": 0 * self.offset}}, "saves and reloads"),
        ({"apply": lambda self, u: u.features / u.features.std(axis=0)}, "stays finite"),
        ({"apply": lambda self, u: u.features + np.random.default_rng().random()}, "same seed"),
        (
            {"apply": lambda self, u: u.features[: max(2, len(u.features))][[0, 0] if len(u.features) == 1 else ...]},
            "keeps shape",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_conformance_suite_catches_faults(register, methods, failure):
    register(type("Faulty", (Shift,), methods))
    with pytest.raises(AssertionError, match=failure):
        check_stage("shift")


def test_two_with_one_name_is_an_error_naming_both(register):
    with pytest.raises(sl.PluginError, match=r"splice-lhotse \(.*cmvn.CMN\) and .*Rival"):
        register(type("Rival", (Shift,), {"name": "cmn"}))
    assert Pipeline.parse("cmn")


def test_a_misspelt_hook_is_named(register):
    with pytest.raises(sl.PluginError, match="splice_lhotse_stage'"):
        register(type("Typo", (), {"splice_lhotse_stage": hookimpl(lambda self: [])})())


def test_the_example_installs_composes_and_is_missed(cli, pairs, tmp_path):
    site, example = tmp_path / "site", ROOT / "plugins/example"
    subprocess.run(
        [
            sys.executable,
            "-m",
            "pip",
            "install",
            "-q",
            "--no-deps",
            "--no-index",
            "--no-build-isolation",
            "--target",
            site,
            example,
        ],
        check=True,
    )
    (site / "broken-1.dist-info").mkdir()
    (site / "broken-1.dist-info/METADATA").write_text("Name: broken\nVersion: 1\n")
    (site / "broken-1.dist-info/entry_points.txt").write_text("[splice_lhotse]\nbroken = no_such_module\n")
    env = {**os.environ, "PYTHONPATH": str(site)}
    listing = cli("plugins", "--json", env=env)
    assert {plugin["name"]: plugin["package"] for plugin in json.loads(listing.stdout)}["arma"] == "splice-lhotse-arma"
    assert "The plugin broken failed to load (ModuleNotFoundError" in listing.stderr
    for side, features in pairs.items():
        sl.apply(None, features, tmp_path / f"{side}.ark")
    cli("fit", "m", "--noisy", "noisy.ark", "--clean", "clean.ark", "--pipeline", f"smooth(arma | {SMALL})", env=env)
    cli("apply", "m", "noisy.ark", "out.ark", "--jobs", 2, env=env)
    assert list(read(tmp_path / "out.ark")) == list(pairs["noisy"])
    assert "pip install 'splice-lhotse-arma>=0.1.0'" in cli("info", "m", status=1).stderr
    subprocess.run([sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", example], env=env, check=True)
