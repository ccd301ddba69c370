import functools
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import soundfile
from distributed import Client, LocalCluster
from lhotse import AudioSource, CutSet
from lhotse.utils import fastcopy

import splice_lhotse as sl
from helpers import assert_same, cut_of, hiss, put, read, validate_data_dir
from splice_lhotse.inputs import batches
from splice_lhotse.jobs import apply
from splice_lhotse.outputs import wav_folder
from splice_lhotse.plugin import Normaliser

PIPELINE = "cmn(per=speaker) | smooth(per-environment(mllr(splice(components=4, iterations=2))))"


@pytest.fixture
def data(toy, tmp_path, monkeypatch):
    """Data directories, which small shards make into many tasks."""
    monkeypatch.setattr(batches, "SHARD_FRAMES", 400)
    monkeypatch.setattr(apply, "SHARD_FRAMES", 400)
    monkeypatch.setattr(apply, "TASK_FRAMES", 400)
    for side in ("noisy", "clean"):
        sl.apply(None, toy[side], tmp_path / side, utt2spk=toy["utt2spk"], utt2env=toy["utt2env"], text=toy["text"])
    return {"noisy": tmp_path / "noisy", "clean": tmp_path / "clean"}


def fitted_and_applied(pipeline, data, out, **options):
    sl.apply(sl.fit(pipeline, **data, **options), data["noisy"], out, **options)
    return read(out)


def test_jobs_and_executors_agree_with_one_job(data, tmp_path):
    expected = fitted_and_applied(PIPELINE, data, tmp_path / "one.ark")
    assert_same(fitted_and_applied(PIPELINE, data, tmp_path / "two.ark", jobs=2), expected, 1e-3)
    with ThreadPoolExecutor(2) as executor:
        assert_same(fitted_and_applied(PIPELINE, data, tmp_path / "threads.ark", executor=executor), expected, 1e-3)


def test_evaluation_agrees_with_one_job(data, model_file):
    one, two = (sl.evaluate({"m": model_file}, data["noisy"], train=data["clean"], jobs=jobs) for jobs in (1, 2))
    assert one.scores == two.scores


@pytest.fixture
def scheduler(tmp_path):
    """The address of a real scheduler with two worker processes, all on loopback."""
    file, dask = tmp_path / "scheduler.json", [sys.executable, "-m", "dask"]
    common = ["--host", "127.0.0.1", "--scheduler-file", file, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", *common, "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path / "dask"]
    processes = [
        subprocess.Popen(command, stderr=subprocess.DEVNULL)
        for command in ([*dask, "scheduler", *common, "--port", "0"], worker, worker)
    ]
    try:
        while not (file.exists() and file.read_text().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        with Client(address) as client:
            client.wait_for_workers(2, timeout=60)
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_gives_the_same_result_though_a_worker_dies(data, scheduler, tmp_path, cli):
    expected, marker, driver = (
        fitted_and_applied(PIPELINE, data, tmp_path / "local"),
        tmp_path / "killed",
        os.getpid(),
    )

    class KillsOnce(Normaliser):
        name = "kills-once"

        def apply(self, utterance):
            if utterance.id == "speaker1-0030" and os.getpid() != driver and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return utterance.features

    sl.register(KillsOnce)
    try:
        result = fitted_and_applied(
            f"kills-once | {PIPELINE}", data, tmp_path / "dask-out", executor=scheduler, scratch=tmp_path
        )
    finally:
        sl.unregister(KillsOnce)
    assert_same(result, expected, 1e-3)
    validate_data_dir(tmp_path / "dask-out")
    assert len(list((tmp_path / "dask-out").glob("feats.*.ark"))) > 2
    with Client(scheduler) as client:
        assert marker.exists() and len(client.nthreads()) == 1
        sl.fit("cmn", noisy=data["noisy"], executor=client, scratch=tmp_path, output=tmp_path / "m")
    cli("apply", "m", "noisy", "out.ark", "--scheduler", scheduler)
    assert list(read(tmp_path / "out.ark")) == list(expected)


def test_relative_paths_and_commands_mean_the_callers_folder(scheduler, here):
    cut = cut_of("a", hiss(1))
    piped = fastcopy(cut.recording, sources=[AudioSource("command", [0], "cat a.wav")])
    CutSet.from_cuts([cut, fastcopy(cut, id="b", recording=piped)]).to_file("cuts.jsonl")
    put({"data/wav.scp": "c cat a.wav |"})
    expected = read("a.wav")["a"]
    for source, ids in (("cuts.jsonl", "ab"), ("data", "c")):
        sl.apply(None, source, "out.ark", executor=scheduler, allow_commands=True)
        assert_same(read("out.ark"), dict.fromkeys(ids, expected))


def test_dask_writes_the_same_audio_from_a_folder_of_recordings(scheduler, here, monkeypatch):
    monkeypatch.setattr(wav_folder, "TASK_FRAMES", 100)
    Path("in").mkdir()
    for seconds in (1, 2, 3):
        soundfile.write(f"in/{seconds}.wav", hiss(seconds), 8000)
    sl.apply("builtin:speech", "in", "wav:local")
    sl.apply("builtin:speech", "in", "wav:spread", executor=scheduler)
    validate_data_dir(Path("spread"))
    for seconds in (1, 2, 3):
        before, local, spread = (soundfile.read(f"{folder}/{seconds}.wav")[0] for folder in ("in", "local", "spread"))
        np.testing.assert_allclose(spread, local, atol=1e-4)
        assert spread.std() < 0.7 * before.std()


@pytest.mark.parametrize(("ending", "status"), [("is gone", 1), ("Interrupted", 130)])
def test_a_cluster_without_workers_and_then_its_end_get_a_line_each(here, ending, status):
    sl.apply(None, {"a": [[1.0]]}, "in.ark")
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, protocol="tcp") as cluster:
        command = [sys.executable, "-m", "splice_lhotse", "copy", "in.ark", "out", "--scheduler"]
        interruptible = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        job = subprocess.Popen([*command, cluster.scheduler_address], stderr=subprocess.PIPE, preexec_fn=interruptible)
        assert b"no workers" in job.stderr.readline()
        if status == 130:
            job.send_signal(signal.SIGINT)
            job.wait(60)
    (line,) = job.communicate(timeout=60)[1].decode().splitlines()
    assert ending in line and job.returncode == status and not list(Path().glob("*out*"))
