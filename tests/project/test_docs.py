"""Runs the manual's `bash` and `python` blocks, on a miniature of what `demo --out demo` leaves."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Protocol

import numpy as np

import splice_lhotse as sl
from docs.make_options import page
from helpers import ROOT
from splice_lhotse import hookspecs, kaldi, plugin, testing
from splice_lhotse.demo import synthetic

#: The first page makes the files that the others use.
PAGES = sorted(
    [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("egs/*.md")], key=lambda path: path.name != "index.md"
)
TABLES = sorted(ROOT.glob("docs/tables/*.md"))


def test_every_snippet_runs(tmp_path):
    rng, voices = np.random.default_rng(0), sorted(synthetic.VOICES.glob("*.ogg"))
    for part, count in (("train", 8), ("test", 1)):
        synthetic.write_strings(voices[:3], count, tmp_path / "demo/speech" / part, rng)
        synthetic.write_noises(tmp_path / "demo/noise" / part, rng, seconds=4)
    shutil.copy(tmp_path / "demo/noise/test/engine.wav", tmp_path / "noisy.wav")  # the reader's own file
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    ran = 0
    for path in PAGES:
        for language, command in (("bash", ["bash", "-eu", "-c"]), ("python", [sys.executable, "-c"])):
            if blocks := re.findall(rf"^```{language}\n(.*?)^```", path.read_text("utf-8"), re.M | re.S):
                subprocess.run([*command, "\n".join(blocks)], cwd=tmp_path, env=env, check=True)
                ran += len(blocks)
    assert ran > 10 and (tmp_path / "report/report.html").exists()


def test_links_lead_somewhere():
    for path in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", path.read_text("utf-8")):
            assert (path.parent / target).exists(), f"{path.name}: {target}"


def test_every_table_is_included_once():
    included = [name for path in PAGES for name in re.findall(r'^--8<-- "(.*)"', path.read_text("utf-8"), re.M)]
    assert sorted(included) == sorted(path.name for path in TABLES)


def test_the_readme_quotes_only_figures_that_a_table_has():
    measured = {figure for path in TABLES for figure in re.findall(r"\d+\.\d+", path.read_text("utf-8"))}
    assert set(re.findall(r"(\d+\.\d+)%", (ROOT / "README.md").read_text("utf-8"))) <= measured


def test_every_hook_and_protocol_is_described():
    hooks = [name for name in vars(hookspecs) if name.startswith("splice_lhotse_")]
    protocols = [name for name in plugin.__all__ if Protocol in getattr(getattr(plugin, name), "__bases__", ())]
    text = (ROOT / "docs/plugins.md").read_text("utf-8")
    assert [name for name in hooks + protocols if f"`{name}`" not in text] == []


def test_the_option_tables_are_current():
    assert (ROOT / "docs/options.md").read_text("utf-8") == page()


def test_public_functions_document_every_argument():
    public = [getattr(module, name) for module in (sl, kaldi, testing) for name in module.__all__]
    for function in filter(inspect.isfunction, public):
        documented = set(re.findall(r"^    (\w+): ", inspect.getdoc(function), re.M))
        assert set(inspect.signature(function).parameters) <= documented, function.__name__
