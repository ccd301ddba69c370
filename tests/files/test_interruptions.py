"""Whatever happens to a run, an earlier output survives, and nothing half-made looks complete."""

import io
import multiprocessing
import os
import resource
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

import kaldiio
import numpy as np
import pytest

import splice_lhotse as sl
from helpers import assert_same, read
from splice_lhotse.plugin import Normaliser

DESTINATIONS = ["ark,scp:out/a.ark,out/a.scp", "out/data"]


def snapshot(folder, hidden=True):
    paths = [path for path in folder.rglob("*") if hidden or ".tmp" not in str(path)]
    return {path: path.is_file() and path.read_bytes() for path in paths}


@pytest.fixture
def archive(pairs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stream = io.BytesIO()
    kaldiio.save_ark(stream, pairs["noisy"])
    Path("in.ark").write_bytes(stream.getvalue())
    return stream.getvalue()


@pytest.mark.parametrize("destination", DESTINATIONS)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_the_earlier_output(archive, model_file, destination, number):
    sl.apply(None, "in.ark", destination)
    before = snapshot(Path("out"))
    command = [sys.executable, "-m", "splice_lhotse", "apply", model_file, "ark:-", destination]
    interruptible = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=interruptible) as process:
        process.stdin.write(archive)
        process.stdin.flush()
        while not list(Path("out").glob(".*.tmp")):
            assert process.poll() is None
            time.sleep(0.01)
        assert snapshot(Path("out"), hidden=False) == before  # what a script would see while we write
        process.send_signal(number)
        assert process.wait() != 0 and b"Traceback" not in process.stderr.read()
    assert snapshot(Path("out"), hidden=number != signal.SIGKILL) == before
    sl.apply(None, "in.ark", destination)
    assert snapshot(Path("out")) == before


@pytest.mark.parametrize("destination", [*DESTINATIONS, "out/model"])
def test_a_full_disk_leaves_the_earlier_output(archive, model_file, cli, destination):
    command = (
        ["fit", destination, "--noisy", "in.ark", "--pipeline", "cmn"]
        if "model" in destination
        else ["apply", model_file, "in.ark", destination]
    )
    cli(*command)
    before = snapshot(Path("out"))
    done = cli(*command, status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)))
    assert "Cannot write" in done.stderr and snapshot(Path("out")) == before


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_even_a_small_write_to_a_full_device_is_an_error():
    with pytest.raises(sl.OutputError, match="No space left"):
        sl.apply(None, {"a": [[1.0]]}, "ark:/dev/full")


@pytest.mark.parametrize("fatal", [1, 2, 3])
def test_the_scp_is_right_whichever_rename_is_the_last(archive, pairs, monkeypatch, fatal):
    old, calls, replace = dict(reversed(pairs["clean"].items())), [], Path.replace
    sl.apply(None, old, DESTINATIONS[0])

    def dying(self, target):
        calls.append(target)
        if len(calls) == fatal:
            raise KeyboardInterrupt
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", dying)
    with pytest.raises(KeyboardInterrupt):
        sl.apply(None, "in.ark", DESTINATIONS[0])
    assert_same(read("out/a.scp"), old if fatal == 1 else pairs["noisy"])


def test_a_directory_that_cannot_take_its_place_leaves_the_earlier_one(archive, pairs, monkeypatch):
    sl.apply(None, pairs["clean"], "out/data")
    before, rename = snapshot(Path("out")), Path.rename

    def dying(self, target):
        if self.suffix == ".tmp":
            raise KeyboardInterrupt
        return rename(self, target)

    monkeypatch.setattr(Path, "rename", dying)
    with pytest.raises(KeyboardInterrupt):
        sl.apply(None, "in.ark", "out/data")
    assert snapshot(Path("out")) == before


def test_a_dead_worker_is_an_error_that_loses_nothing(archive):
    class Fatal(Normaliser):
        name = "fatal"

        def apply(self, utterance):
            os.kill(os.getpid(), signal.SIGKILL)

    sl.register(Fatal)
    model = sl.fit("fatal", noisy="in.ark")
    sl.unregister(Fatal)
    sl.apply(None, "in.ark", "out/data")
    before = snapshot(Path("out"))
    with pytest.raises(sl.SpliceError, match="worker process died"):
        sl.apply(model, "in.ark", "out/data", jobs=2)
    assert snapshot(Path("out")) == before


@pytest.mark.parametrize(
    ("source", "destination"),
    [
        ("in.ark", "ark:./in.ark"),
        ("in.ark", "link.ark"),
        ("a.scp", "a.ark"),
        ("a.scp", "ark,scp:b.ark,a.scp"),
        ("data", "data"),
        ("data/feats.scp", "data"),
        ("in.ark", "ark:m"),
    ],
)
def test_an_output_may_not_replace_an_input(archive, model_file, source, destination):
    sl.apply(None, "in.ark", "ark,scp:a.ark,a.scp")
    sl.apply(None, "in.ark", "data")
    sl.load(model_file).save("m")
    Path("link.ark").symlink_to("in.ark")
    before = snapshot(Path())
    with pytest.raises(sl.OutputError, match="would replace the input"):
        sl.apply("m", source, destination)
    with pytest.raises(sl.OutputError, match="would replace the input"):
        sl.fit("cmn", noisy="a.scp", output="a.ark")
    assert snapshot(Path()) == before


def test_other_peoples_files_are_never_removed(archive):
    Path("theirs").mkdir()
    Path("theirs/notes").write_text("mine")
    with pytest.raises(sl.OutputError, match="not an earlier data directory"):
        sl.apply(None, "in.ark", "theirs")
    sl.apply(None, "in.ark", "ours")
    Path("theirs").rename("ours/theirs")
    Path("ours/split4").mkdir()
    sl.apply(None, "in.ark", "ours")
    assert Path("ours/theirs/notes").read_text() == "mine" and not Path("ours/split4").exists()


def test_scratch_files_go_after_success_and_failure(pairs, tmp_path):
    sl.fit("cmn | splice(components=2)", **pairs, scratch=tmp_path)
    with pytest.raises(sl.UtteranceError):
        sl.fit("cmn", noisy={**pairs["noisy"], "bad": np.empty((0, 13))}, scratch=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_closed_pipe_ends_quietly(archive, model_file):
    command = f"'{sys.executable}' -m splice_lhotse apply '{model_file}' in.ark ark:- | head -c 1"
    assert subprocess.run(command, shell=True, capture_output=True).stderr == b""


@pytest.mark.parametrize("rows", [2**31 - 1, 20_000_000])
def test_a_huge_header_is_refused_under_a_memory_cap(cli, model_file, rows):
    header = b"a \0BFM " + struct.pack("<bibi", 4, rows, 4, 13) + bytes(100)
    cap = lambda: resource.setrlimit(resource.RLIMIT_AS, (700 << 20, 700 << 20))  # noqa: E731
    message = cli("apply", model_file, "ark:-", "ark:-", stdin=header, status=1, preexec_fn=cap).stderr
    assert ("claims" if rows > 1e9 else "truncated") in message and message.count("\n") == 1


@pytest.mark.filterwarnings("ignore:.*fork")
def test_an_open_reader_is_not_disturbed_by_forked_readers(archive, pairs):
    sl.apply(None, "in.ark", "ark,scp:a.ark,a.scp")
    for source in ("a.ark", "a.scp"):
        reader = sl.read(source)
        first = next(reader)

        def rest(reader=reader, first=first):
            assert_same(
                {first.id: first.features, **{utterance.id: utterance.features for utterance in reader}}, pairs["noisy"]
            )

        children = [multiprocessing.get_context("fork").Process(target=rest) for _ in range(2)]
        for child in children:
            child.start()
        rest()
        assert [child.join() or child.exitcode for child in children] == [0, 0]


def test_one_kind_of_output_does_not_replace_another(archive, pairs, cli):
    sl.apply(None, "in.ark", "data")
    before = snapshot(Path("data"))
    assert (
        "not an earlier report"
        in cli("evaluate", "--test", "data", "--clean", "data", "--report", "data", status=1).stderr
    )
    with pytest.raises(sl.OutputError, match="not an earlier folder of HTK files"):
        sl.apply(None, "in.ark", "htk:data")
    assert snapshot(Path("data")) == before


def test_a_stage_may_not_write_over_the_training_input(archive, toy):
    with pytest.raises(sl.OutputError, match="would replace the input"):
        sl.fit("p-splice(gaussians=1, targets=in.ark)", noisy="in.ark", text=toy["text"])
    assert Path("in.ark").read_bytes() == archive


def test_an_archive_is_not_rewritten_under_its_scp(archive):
    sl.apply(None, "in.ark", "ark,scp:a.ark,a.scp")
    with pytest.raises(sl.OutputError, match=r"a\.scp points into"):
        sl.apply(None, "in.ark", "a.ark")


@pytest.mark.parametrize(
    "destination", [".", "x" * 300, "ark:" + "x" * 300, "ark:loop", "loop", "in.ark/below", "ark:."]
)
def test_impossible_destinations_are_errors(archive, destination):
    Path("loop").symlink_to("loop")
    with pytest.raises(sl.OutputError):
        sl.apply(None, "in.ark", destination)
