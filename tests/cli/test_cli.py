import json
import os
import pty
import re
import subprocess
import sys
import zipfile

import splice_lhotse as sl
from helpers import ROOT, assert_same, read


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from splice_lhotse.cli import cli; cli(['fit', '--help'], standalone_mode=False);"
        "assert not {'numpy', 'torch', 'lhotse'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_stdout_holds_only_the_archive_and_the_last_line_counts(cli, model_file, pairs, tmp_path):
    sl.apply(None, pairs["noisy"], tmp_path / "in.ark")
    done = cli("apply", model_file, "ark:-", "ark:-", stdin=(tmp_path / "in.ark").read_bytes())
    (tmp_path / "out.ark").write_bytes(done.stdout)
    assert_same(
        read(tmp_path / "out.ark"), {id: sl.load(model_file).apply(matrix) for id, matrix in pairs["noisy"].items()}
    )
    assert done.stderr == "Done 60 utterances, skipped 0.\n"


def test_an_empty_pipe_is_one_line_and_a_failure(cli, model_file):
    assert cli("apply", model_file, "ark:-", "ark:-", status=1).stderr == (
        "Error: standard input holds no utterances. Check the path, or the step that wrote it.\n"
    )


def test_info_and_plugins_describe(cli, model_file):
    assert "splice(components=8, iterations=10" in cli("info", model_file).stdout.decode()
    details = json.loads(cli("info", model_file, "--json").stdout)
    assert (details["dim"], details["plugins"][0]["version"]) == (13, sl.__version__)
    assert b"transform=full" in cli("plugins", "splice", env={**os.environ, "PYTHONIOENCODING": "latin-1"}).stdout
    assert "Did you mean 'splice'" in cli("plugins", "splic", status=1).stderr


def test_a_terminal_gets_a_bar_and_a_log_gets_lines():
    code = (
        "import logging, time; from splice_lhotse import progress as p; logging.basicConfig(level='INFO');"
        "p.SECONDS_BETWEEN_LINES = 0; [time.sleep(0.3) for _ in p.progress(range(3), 'Working', 'parts', 3)];"
        "[time.sleep(0.05) for _ in p.progress(range(3), 'Reading', 'utterances')]"
    )
    logged = subprocess.run([sys.executable, "-c", code], capture_output=True).stderr
    assert b"Working: 2 of 3 parts\n" in logged and b"\r" not in logged
    assert b"Reading: 2 utterances so far\n" in logged
    ours, theirs = pty.openpty()
    subprocess.run(["stty", "rows", "24", "cols", "80"], stdin=theirs, check=True)
    subprocess.run([sys.executable, "-c", code], stderr=theirs, check=True)
    assert b"%|" in os.read(ours, 4096)


def test_the_demo_runs_from_the_wheel_outside_the_checkout(cli, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name.split("/")[0].split("-")[0] for name in wheel.namelist()} == {
            "splice_lhotse",
            "splice_lhotse_methods",
            "splice_lhotse_recognisers",
        }
        wheel.extractall(tmp_path)  # the command's working directory comes first on its path
    printed = cli("demo", "--out", "demo").stdout.decode()
    before, after = map(float, re.search(r"([\d.]+)% before, ([\d.]+)% after", printed).groups())
    assert after < before / 2 and "synthetic" in printed
    assert float(re.search(r"transcripts alone gives ([\d.]+)%", printed)[1]) < 0.6 * before
    assert len(read(tmp_path / "demo/enhanced.scp")) > 100
