"""Runs the manual's `bash` and `python` blocks, on a miniature of what `demo --out demo` leaves."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

import splice_lhotse as sl
from docs.make_options import page
from helpers import ROOT
from splice_lhotse import kaldi, testing
from splice_lhotse.demo import synthetic

PAGES = sorted(
    [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("egs/*.md")], key=lambda path: "started" not in path.name
)


def test_every_snippet_runs(tmp_path):
    rng, voices = np.random.default_rng(0), sorted(synthetic.VOICES.glob("*.ogg"))
    for part, count in (("train", 8), ("test", 1)):
        synthetic.write_strings(voices[:3], count, tmp_path / "demo/speech" / part, rng)
        synthetic.write_noises(tmp_path / "demo/noise" / part, rng, seconds=4)
    for name in ("speech", "noise"):  # the README's names for the reader's own folders
        (tmp_path / name).symlink_to(tmp_path / "demo" / name / "train")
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


def test_the_option_tables_are_current():
    assert (ROOT / "docs/options.md").read_text("utf-8") == page()


def test_public_functions_document_every_argument():
    public = [getattr(module, name) for module in (sl, kaldi, testing) for name in module.__all__]
    for function in filter(inspect.isfunction, public):
        documented = set(re.findall(r"^    (\w+): ", inspect.getdoc(function), re.M))
        assert set(inspect.signature(function).parameters) <= documented, function.__name__
