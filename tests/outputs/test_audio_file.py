import io
import os
import resource
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile

import splice_lhotse as sl
from helpers import hiss, put

pytestmark = pytest.mark.usefixtures("here")

PCM = (32768 * np.stack([hiss(1, 16000), hiss(1, 16000, seed=1) / 3], axis=1)).astype(np.int16)


@pytest.fixture(autouse=True)
def noisy(here):
    soundfile.write("in.wav", PCM, 16000)


def assert_cleaned(samples, pcm=PCM, rate=16000, **options):
    expected = sl.load("builtin:speech", **options).apply_audio(pcm.T / 32768, rate).T
    np.testing.assert_allclose(samples, expected, atol=2e-5)


@pytest.mark.parametrize("name", ["out.wav", "new/out.FLAC"])
def test_a_file_keeps_its_channels_unless_one_is_picked(name):
    sl.apply("builtin:speech", "in.wav", name)
    assert soundfile.info(name).format == name.rpartition(".")[2].upper()
    assert_cleaned(soundfile.read(name)[0])
    sl.apply("builtin:speech", "in.wav", name, channel=1, strength=0.3)
    assert_cleaned(soundfile.read(name)[0], PCM[:, 1], strength=0.3)
    assert not list(Path(name).parent.glob(".*"))


def test_a_recording_that_a_plain_wav_file_cannot_count_becomes_rf64(monkeypatch):
    monkeypatch.setattr("splice_lhotse.audio.encoding.MOST_SAMPLES", 20000)
    sl.apply(None, "in.wav", "out.wav")
    assert soundfile.info("out.wav").format == "RF64"
    np.testing.assert_array_equal(soundfile.read("out.wav", dtype="int16")[0], PCM)


@pytest.mark.parametrize("destination", ["-", "wav:-"])
def test_a_pipe_of_unknown_length_comes_out_as_wav_without_lhotse_or_torch(cli, destination):
    data = Path("in.wav").read_bytes()
    data = data[:40] + struct.pack("<I", 0x7FFFF000) + data[44:]
    done = cli(
        "apply", "builtin:speech", "-", destination, stdin=data, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    )
    assert_cleaned(soundfile.read(io.BytesIO(done.stdout))[0])
    assert not {"lhotse", "torch"} & set(done.stderr.split())


def test_what_is_not_one_recording_is_refused_and_nothing_is_lost():
    put({"two/a.wav": Path("in.wav").read_bytes(), "two/b.wav": Path("in.wav").read_bytes(), "out.wav": "old"})
    put({"cut.wav": Path("in.wav").read_bytes()[:9000]})
    soundfile.write("empty.wav", PCM[:0], 16000)
    soundfile.write("nan.wav", np.full((900, 2), np.nan), 16000, "FLOAT")
    soundfile.write("many.wav", np.zeros((900, 9)), 16000)
    for source, destination, message in [
        ("two", "out.wav", "several utterances.*wav:FOLDER"),
        ("in.wav", "out.mp3", r"\.wav or a \.flac"),
        ("in.wav", "in.wav", "would replace the input"),
        ("cut.wav", "out.wav", "truncated"),
        ("empty.wav", "out.wav", "no samples"),
        ("nan.wav", "out.wav", "NaN"),
        ("many.wav", "out.flac", "9 channels"),
        ({"u": np.ones((9, 80))}, "out.wav", "no audio"),
    ]:
        with pytest.raises(sl.SpliceError, match=message):
            sl.apply("builtin:speech", source, destination)
    assert Path("out.wav").read_text() == "old" and not list(Path().glob(".*"))


@pytest.mark.parametrize("destination", ["out.wav", "out.flac", "wav:out"])
def test_a_full_disk_gets_one_message_and_leaves_nothing(cli, destination):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = cli("copy", "in.wav", destination, "--channel", 0, status=1, preexec_fn=limit)
    assert done.stderr.splitlines()[-1].startswith("Error: Cannot write") and "free space" in done.stderr
    assert [path.name for path in Path().iterdir()] == ["in.wav"]


@pytest.mark.parametrize("name", ["long.flac", "long.mp3"])
def test_a_long_compressed_recording_is_never_held_whole(monkeypatch, name):
    for constant in ("decoding.BLOCK", "encoding.IN_MEMORY"):
        monkeypatch.setattr(f"splice_lhotse.audio.{constant}", 1 << 14)
    soundfile.write(name, samples := hiss(60), 8000)
    sl.apply(None, name, "out.wav")  # what it imports does not count
    tracemalloc.start()
    sl.apply(None, name, "out.wav")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < samples.nbytes / 2
    np.testing.assert_allclose(soundfile.read("out.wav")[0], soundfile.read(name)[0], atol=1e-4)


def test_files_that_are_cleaned_one_by_one_into_a_folder_all_stay():
    for name in "abc":
        soundfile.write(f"{name}.wav", PCM[:, 0], 16000)
    sl.apply(None, "a.wav", "wav:out")
    for name in "bcb":
        with pytest.warns(sl.SpliceWarning, match="keeps [12] earlier recordings"):
            sl.apply(None, f"{name}.wav", "wav:out")
    for name in "abc":
        np.testing.assert_array_equal(soundfile.read(f"out/{name}.wav", dtype="int16")[0], PCM[:, 0])


def test_a_recording_past_the_limit_for_features_is_refused_from_its_header():
    size = 2 * 16000 * 3600 * 10
    soundfile.write("day.wav", PCM[:, 0], 16000)
    with Path("day.wav").open("r+b") as file:
        file.seek(40)
        file.write(struct.pack("<I", size))
        file.truncate(44 + size)
    with pytest.raises(sl.UtteranceError, match=r"day: it lasts 10\.0 hours, and the limit for such features is 9\.3"):
        sl.apply(None, "day.wav", "out.ark", frontend=lhotse.Fbank())


def test_the_live_command_answers_before_its_input_ends():
    arguments = ["stream", "builtin:speech", "--rate", "22050", "--channels", "2", "--strength", "0.5"]
    data, pipes = PCM.tobytes(), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-m", "splice_lhotse", *arguments], **pipes) as process:
        process.stdin.write(data[:30001])
        process.stdin.flush()
        early = os.read(process.stdout.fileno(), 4)
        output = early + process.communicate(data[30001:], timeout=60)[0]
    assert_cleaned(np.frombuffer(output, np.int16).reshape(-1, 2) / 32768, rate=22050, strength=0.5)


def test_a_truncated_pipe_is_refused_by_its_name(cli):
    done = cli("copy", "-", "out.wav", stdin=Path("in.wav").read_bytes()[:9000], status=1)
    assert "standard input is truncated" in done.stderr and not Path("out.wav").exists()


def test_the_live_command_refuses_a_header(cli):
    assert "-t raw" in cli("stream", "builtin:speech", stdin=Path("in.wav").read_bytes(), status=1).stderr
