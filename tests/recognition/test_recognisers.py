import itertools
import os
import shlex
import sys
import threading
import time
from pathlib import Path
from typing import ClassVar

import numpy as np
import pocketsphinx
import pytest
import soundfile
from lhotse import Fbank

import splice_lhotse as sl
from helpers import assert_same, read
from splice_lhotse.evaluation import word_errors
from splice_lhotse.plugin import Recogniser, hookimpl
from splice_lhotse.scoring.words import plain_text
from splice_lhotse.testing import check_recogniser
from splice_lhotse_recognisers import PocketSphinx, Whisper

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
    assert listed == ["hf:NAME", "transducer:DIR", "whisper:DIR", "pocketsphinx[:DIR]", "command:TEXT", "FILE"]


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
    score(lambda features: seen.append(lock) or "", jobs=2)
    assert len(seen) == 3


def test_whisper_reads_speech_longer_than_its_window(read_speech, whisper_tiny):
    whisper = Whisper(whisper_tiny)
    samples, texts = zip(*read_speech.values(), strict=True)
    features = whisper.frontend().extract(np.concatenate(samples), 16000)
    said = plain_text(" ".join(texts)).split()
    heard = plain_text(dict(whisper.transcribe({"u": features}))["u"]).split()
    assert len(features) > 3000 and sum(word_errors(said, heard)) < 0.25 * len(said)


def test_whisper_conforms(whisper_tiny):
    check_recogniser(f"whisper:{whisper_tiny}")


def test_pocketsphinx_conforms():
    check_recogniser("pocketsphinx")


def from_audio(decoder, samples):
    decoder.reinit_feat()
    decoder.start_utt()
    decoder.process_raw((32768 * samples).astype("<i2").tobytes(), full_utt=True)
    decoder.end_utt()
    return decoder.hyp().hypstr if decoder.hyp() else ""


def test_pocketsphinx_hears_through_our_cepstra_what_it_hears_from_audio(read_speech):
    ours, theirs = PocketSphinx(), pocketsphinx.Decoder(fwdflat=False, maxhmmpf=3000, loglevel="FATAL")
    for samples, _ in list(read_speech.values())[:2]:
        heard = dict(ours.transcribe({"u": ours.frontend().compute(samples, 16000)}))["u"]
        assert heard == from_audio(theirs, samples) != ""


def test_the_hidden_files_that_macos_adds_are_no_part_of_a_pocketsphinx_model(tmp_path):
    for path in Path(pocketsphinx.get_model_path("en-us")).iterdir():
        (tmp_path / path.name).symlink_to(path)
        (tmp_path / f"._{path.name}").write_bytes(b"Mac OS X")
    settings = PocketSphinx(str(tmp_path)).settings
    assert [Path(settings[key]).name for key in ("dict", "lm")] == ["cmudict-en-us.dict", "en-us.lm.bin"]


def test_another_pocketsphinx_model_brings_its_own_cepstra(shared):
    folder = shared / "tidigits-model"
    ours = PocketSphinx(str(folder))
    files = {"hmm": str(folder), "dict": str(folder / "tidigits.dic"), "lm": None}
    theirs = pocketsphinx.Decoder(**files, samprate=8000, seed=1, fwdflat=False, loglevel="FATAL")
    digits = "oh | zero | one | two | three | four | five | six | seven | eight | nine"
    theirs.add_jsgf_string("digits", f"#JSGF V1.0; grammar digits; public <string> = ({digits})+;")
    theirs.activate_search("digits")
    heard = []
    for path in sorted((shared / "fsdd").rglob("*_theo_0.wav")):
        samples = np.pad(soundfile.read(path, dtype="float32")[0], 2000)
        heard.append(dict(ours.transcribe({"u": ours.frontend().compute(samples, 8000)}))["u"])
        assert heard[-1] == from_audio(theirs, samples)
    assert len(set(heard)) > 5


def test_a_model_keeps_a_recognisers_own_front_end(audio, tmp_path):
    frontend, file = PocketSphinx().frontend(), sorted((audio / "speech").glob("*.wav"))[0]
    sl.fit("cmn", noisy=file, frontend=frontend, output=tmp_path / "m")
    sl.apply(tmp_path / "m", file, tmp_path / "out.ark")
    expected = {id: matrix - matrix.mean(axis=0) for id, matrix in read(file, frontend=frontend).items()}
    assert_same(read(tmp_path / "out.ark"), expected, 1e-3)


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
