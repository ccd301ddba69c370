import os
import re
import subprocess
import sys
from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile
import torch

import splice_lhotse as sl
from egs.aurora2.local.corpus import read_raw
from egs.common.cost import cost_of
from egs.common.table import summarise
from egs.digits.local.corpus import BENCHMARK, Split, make_corpus
from egs.pocketsphinx.run import run as run_pocketsphinx
from egs.pretrain.local.zipformer import Zipformer
from helpers import ROOT, assert_same, read, table, validate_data_dir
from splice_lhotse.demo.synthetic import VOICES
from splice_lhotse_recognisers import Transducer

RUN_PL = """#!/usr/bin/env bash
jobs=${1#JOB=1:} log=$2; shift 2
for job in $(seq $jobs); do "${@//JOB/$job}" 2> "${log//JOB/$job}" || exit 1; done
"""


def python(script, *arguments, cwd):
    return subprocess.run(
        [sys.executable, ROOT / "egs" / script, *arguments], cwd=cwd, check=True, stdout=subprocess.PIPE
    ).stdout.decode()


def test_a_commands_peak_memory_leaves_out_the_recipes_own():
    ballast = np.ones(400_000_000, np.uint8)
    cost = cost_of([sys.executable, "-c", "print(len(b'x' * 100_000_000))"])
    assert 100 < cost.megabytes < ballast.nbytes / 2e6


def test_a_command_that_fails_has_no_cost():
    with pytest.raises(SystemExit, match=r"This failed: .* -c exit\(3\)"):
        cost_of([sys.executable, "-c", "exit(3)"])


def test_lhotse(audio, tmp_path):
    printed = python("lhotse/run.py", audio / "speech", audio / "noise", "out", cwd=tmp_path)
    assert ", 80)" in printed and float(re.search(r"at most (\d+\.\d+)", printed)[1]) < 1e-2


def test_kaldi(toy, tmp_path):
    sl.apply(None, toy["noisy"], tmp_path / "data/test", text=toy["text"], utt2spk=toy["utt2spk"])
    sl.fit("cmn(per=speaker) | splice(components=4)", **toy, output=tmp_path / "model")
    sl.apply(tmp_path / "model", tmp_path / "data/test", tmp_path / "whole")
    (tmp_path / "run.pl").write_text(RUN_PL)
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    command = [
        ROOT / "egs/kaldi/steps/compensate_feats.sh",
        "--nj",
        "2",
        "--cmd",
        "bash run.pl",
        "model",
        "data/test",
        "data/out",
    ]
    subprocess.run(command, cwd=tmp_path, env=env, check=True)
    validate_data_dir(tmp_path / "data/out")
    assert_same(read(tmp_path / "data/out"), read(tmp_path / "whole"), 1e-4)
    assert table(tmp_path / "data/out/text") == toy["text"]


def test_aurora2_on_a_generated_miniature(tmp_path):
    rng, slots = np.random.default_rng(0), soundfile.read(sorted(VOICES.iterdir())[0])[0].reshape(-1, 8000)[:, :4800]

    def write(folder, stems, snr=None, order=">i2"):
        (tmp_path / "discs" / folder).mkdir(parents=True)
        for stem in stems:
            clean = np.pad(np.concatenate([slots["Z123".index(letter)] for letter in stem[4:-1].upper()]), 1600)
            clean += 3e-4 * np.random.default_rng(0).standard_normal(len(clean))
            noisy = clean if snr is None else clean + clean.std() * 10 ** (-snr / 20) * rng.standard_normal(len(clean))
            (16000 * noisy).astype(order).tofile(tmp_path / "discs" / folder / f"{stem}.08")

    stems = [f"FAC_{a}{b}A" for a in "Z123" for b in "Z123"]
    write("train/Clean", [stem.lower() for stem in stems])
    write("train/MULTI/clean1", stems[:4])
    write("train/MULTI/N1_SNR10", stems[4:], 10, order="<i2")
    for part in "ABC":
        write(f"Test{part}/clean1", ["MAH_12Z3B", "MAH_3A"])
        for snr in (10, -5):
            write(f"Test{part}/n1_snr{snr}", ["MAH_12Z3B", "MAH_3A"], snr)
    assert np.abs(read_raw(tmp_path / "discs/train/MULTI/N1_SNR10/FAC_11A.08")).max() < 0.4
    python("aurora2/run.py", "--corpus", "discs", "--only", "cmn | splice(", cwd=tmp_path)
    rows = [line.split(" | ") for line in (tmp_path / "exp/aurora2/table.md").read_text("utf-8").splitlines()[2:]]
    assert [row[1] for row in rows] == ["frozen", "retrained"]
    assert float(rows[0][2]) == 0 and float(rows[0][7]) < 30
    assert table(tmp_path / "exp/aurora2/mfcc/features/B/noisy/text")["MAH_12Z3B-N1_10dB"] == "one two zero three"


def test_the_average_weighs_the_sets_and_leaves_out_the_extremes():
    errors = {("A", "x_5dB"): 1, ("B", "x_5dB"): 2, ("C", "x_0dB"): 9, ("A", "clean"): 0, ("B", "x_-5dB"): 10}
    figures = summarise([[*key, string, 10, count] for key, count in errors.items() for string in "ab"])
    assert figures["average"] == pytest.approx((2 * 10 + 2 * 20 + 90) / 5)
    np.testing.assert_allclose(figures["interval"], figures["average"])


@pytest.mark.accuracy
def test_pocketsphinx_makes_fewer_errors_on_a_slice_of_open_digits(shared, tmp_path):
    speech = tmp_path / "speech"
    speech.mkdir()
    for path in (shared / "fsdd").glob("*_jackson_*.wav"):
        (speech / path.name).symlink_to(path)
    split = Split(range(10, 40), range(4), (0.6, 1.0), dict.fromkeys("ABC", ("highway",)), BENCHMARK.channel)
    make_corpus(speech, shared / "sounds", split, tmp_path / "cuts", jobs=1, repeats=2)
    pipelines = ["auto(quick=true)", "neural(width=64, updates=300)"]
    rates = run_pocketsphinx(tmp_path / "cuts", shared / "tidigits-model", tmp_path / "out", pipelines)
    for pipeline in pipelines:
        assert rates[pipeline]["noisy"] < 0.7 * rates["none"]["noisy"]


def test_the_zipformer_that_teaches_agrees_with_onnx_runtime(shared, read_speech):
    samples, _ = list(read_speech.values())[-1]
    features = lhotse.Fbank().extract(samples, 16000)
    ours = Zipformer(shared / "zipformer")(torch.from_numpy(features)[None])[0].numpy()
    theirs = Transducer(str(shared / "zipformer"))._networks().encode(features)[: len(ours)]
    assert len(ours) > 64  # so that the attention's left context fills up
    # ONNX Runtime rounds each layer's input to 8 bits, and we do not.
    assert np.abs(ours - theirs).mean() < 0.05 * np.abs(theirs).mean()
