import itertools
import os
import shlex
import sys
import threading
import time
from typing import ClassVar

import numpy as np
import pytest
from lhotse import Fbank

import splice_lhotse as sl
from splice_lhotse.plugin import Recogniser, hookimpl
from splice_lhotse.testing import check_recogniser

FEATURES = {id: np.full((number + 1, 2), number, np.float32) for number, id in enumerate("bac")}
TEXT = {"b": "1", "a": "2", "c": "3"}
#: Reads the archive with another library, and says how many frames each utterance has.
COUNT = "import sys, kaldiio; [print(id, len(each)) for id, each in kaldiio.load_ark(sys.stdin.buffer)]"
COUNTER = f"{shlex.quote(sys.executable)} -c {shlex.quote(COUNT)}"


def score(recogniser, **options):
    return sl.evaluate({"none": None}, FEATURES, text=TEXT, recogniser=recogniser, **options)


class Counter(Recogniser):
    """A stranger's recogniser."""

    name = "counter"

    def transcribe(self, features):
        for id, matrix in features.items():
            yield id, f"{self.argument}{len(matrix)}"


def test_a_plugin_comes_through_its_hook_and_reaches_workers(register):
    register(type("Hooks", (), {"splice_lhotse_recognisers": hookimpl(lambda self: [Counter])})())
    check_recogniser("counter")
    assert [result.hypothesis for result in score("counter:x", jobs=2).scores] == ["x1", "x2", "x3"]


def test_the_conformance_suite_catches_faults():
    calls = itertools.count()
    with pytest.raises(AssertionError, match="same alone and in any order"):
        check_recogniser(lambda features: str(next(calls)))
    with pytest.raises(AssertionError, match="odd input"):
        check_recogniser(lambda features: str(features[1]))
    locked = Counter()
    locked.lock = threading.Lock()
    with pytest.raises(AssertionError, match="worker processes"):
        check_recogniser(locked)


def test_the_listing_has_each_kind(cli):
    listed = [line.split()[0] for line in cli("recognisers").stdout.decode().splitlines() if line[0] != " "]
    assert " ".join(listed) == "kaldi:DIR hf:NAME transducer:DIR whisper:DIR pocketsphinx[:DIR] command:TEXT FILE"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("transduser:x", "Did you mean 'transducer'"),
        ("exp/final.mdl", "no recogniser file at exp/final.mdl"),
        ("/", "is a folder"),
        ("whisper:nowhere", "no model.bin in 'nowhere'"),
        ("pocketsphinx:nowhere", "lacks an acoustic model"),
        ("command:", "needs a command"),
        ("absent", r"pip install 'absent\[all\]'"),
        (3, "is a int"),
    ],
)
def test_a_wrong_name_says_what_to_write(register, given, message):
    @register
    class Absent(Counter):
        name = "absent"
        requires: ClassVar = {"no_such_module": "absent[all]"}

    with pytest.raises(sl.SpliceError, match=message):
        score(given)


def test_a_command_gets_a_sorted_archive():
    assert score(f"command:{COUNTER} | sort -c; printf 'c 3\\r\\n\\na 2\\nb\\n'").total("none").errors == 1
    assert score(f"command:{COUNTER}").total("none").errors == 0


@pytest.mark.parametrize(
    ("recogniser", "message"),
    [
        ("command:echo no graph >&2; exit 3", r"status 3(.|\n)*no graph"),
        (f"command:false | {COUNTER}", "status 1"),
        ("command:kill -SEGV $$", "status -11"),
        (f"command:{COUNTER} | grep -v a", "skipped 1 of 3 utterances: a"),
        ("command:echo a x; echo a y", "for 'a' twice"),
        ("command:echo LOG starting", "'LOG' but was not asked"),
        (r"command:printf 'a \xff'", "UTF-8"),
        (lambda features: str(1 // (len(features) - 2)), "failed at utterance a. ZeroDivisionError"),
        (lambda features: sys.exit(1), "failed at utterance b. SystemExit"),
        (lambda features: None, "gave a NoneType for utterance b"),
    ],
)
def test_a_crash_or_a_skipped_id_is_a_clear_error(recogniser, message):
    with pytest.raises(sl.RecogniserError, match=message):
        score(recogniser)


def test_a_command_that_hangs_is_ended_with_all_that_it_started(tmp_path):
    with pytest.raises(sl.RecogniserError, match=r"hung at utterance a.*--timeout"):
        score(f"command:echo b 1; sleep 60 & echo $! > {tmp_path}/pid; wait", timeout=1)
    status = os.popen(f"ps -o stat= -p {(tmp_path / 'pid').read_text()}").read().strip()
    assert status[:1] in ("", "Z")


def test_a_function_that_hangs_is_left_behind(monkeypatch):
    monkeypatch.setattr("splice_lhotse.recognition.listener.GRACE", 0)
    with pytest.raises(sl.RecogniserError, match="hung at utterance b"):
        score(lambda features: time.sleep(3), timeout=0.1)


def test_a_function_stays_in_this_process_whatever_it_holds():
    lock, seen = threading.Lock(), []
    score(lambda features: seen.append(lock) or "1", jobs=2)
    assert len(seen) == 3


def test_features_of_another_kind_are_noticed_though_their_dimension_fits(read_speech, zipformer, whisper_tiny):
    text = {id: words for id, (_, words) in read_speech.items()}
    fbank = {id: Fbank().extract(samples, 16000) for id, (samples, _) in read_speech.items()}
    with pytest.raises(sl.DataError, match=r"on Whisper's scale, but these features are 80 log-mel.*--frontend"):
        sl.evaluate({"none": None}, fbank, text=text, recogniser=f"whisper:{whisper_tiny}")
    with pytest.raises(sl.DataError, match="takes 80 dimensions, not 40"):
        sl.evaluate(
            {"none": None}, {id: matrix[:, :40] for id, matrix in fbank.items()}, text=text, recogniser=zipformer
        )
    with pytest.warns(sl.SpliceWarning, match="±32768"):
        sl.evaluate(
            {"none": None}, {id: matrix + 20.8 for id, matrix in fbank.items()}, text=text, recogniser=zipformer
        )
