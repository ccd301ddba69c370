import subprocess
import sys

import numpy as np
import pytest
import soundfile
from filelock import FileLock
from hypothesis import settings

import splice_lhotse as sl
from egs.common.whisper import whisper_folder
from helpers import ROOT
from splice_lhotse.demo import synthetic
from splice_lhotse.testing import toy_corpus

SHARED = ROOT.parent / "shared" / "data"

settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("needs real speech and Kaldi's own output in ../shared/data")
    return SHARED


@pytest.fixture(scope="session")
def kaldi(shared):
    return shared / "kaldi"


@pytest.fixture(scope="session")
def whisper_tiny(pytestconfig):
    """A CTranslate2 folder. It is made once, from the model on the Hugging Face Hub, and kept in pytest's cache."""
    cache = pytestconfig.cache.mkdir("whisper")
    with FileLock(cache / "lock"):  # the workers share it
        return whisper_folder("openai/whisper-tiny", cache)


@pytest.fixture(scope="session")
def toy():
    return toy_corpus(60)


@pytest.fixture(scope="session")
def pairs(toy):
    return {"noisy": toy["noisy"], "clean": toy["clean"]}


@pytest.fixture(scope="session")
def model_file(pairs, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.safetensors"
    sl.fit("splice(components=8)", **pairs, output=path)
    return path


@pytest.fixture(scope="session")
def audio(tmp_path_factory):
    """Folders `speech` and `noise` of synthetic audio at 8 kHz."""
    folder, rng = tmp_path_factory.mktemp("audio"), np.random.default_rng(0)
    synthetic.write_strings(sorted(synthetic.VOICES.glob("*.ogg"))[:4], 6, folder / "speech", rng)
    synthetic.write_noises(folder / "noise", rng, seconds=5)
    return folder


@pytest.fixture(scope="session")
def mixed(audio):
    return sl.mix(audio / "speech", audio / "noise", audio / "mixed", snr=[10, 5])


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Makes an empty folder the working directory."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(tmp_path):
    """Runs the real command in tmp_path. A failure must be a message, not a traceback."""

    def run(*arguments, status=0, stdin=b"", **more):
        command = [sys.executable, "-m", "splice_lhotse", *map(str, arguments)]
        done = subprocess.run(command, input=stdin, capture_output=True, cwd=tmp_path, timeout=120, **more)
        done.stderr = done.stderr.decode()
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stderr
        return done

    return run


@pytest.fixture
def register():
    registered = []
    yield lambda plugin: registered.append(plugin) or sl.register(plugin)
    for plugin in registered:
        sl.unregister(plugin)


@pytest.fixture(scope="session")
def zipformer(shared):
    return f"transducer:{shared / 'zipformer'}"


@pytest.fixture(scope="session")
def read_speech(shared):
    """A few short utterances of LibriSpeech: id -> (samples, transcript)."""
    texts = {}
    for path in (shared / "librispeech").rglob("*.trans.txt"):
        texts |= dict(line.split(maxsplit=1) for line in path.read_text().splitlines())
    files = sorted((shared / "librispeech").rglob("*.flac"), key=lambda path: path.stat().st_size)[:12]
    return {path.stem: (soundfile.read(path, dtype="float32")[0], texts[path.stem]) for path in files}
