"""The `pocketsphinx` recogniser, with PocketSphinx's own decoding of audio as the oracle."""

import gzip
import multiprocessing
import shutil
from pathlib import Path

import numpy as np
import pocketsphinx
import pytest
import soundfile

import splice_lhotse as sl
from helpers import assert_same, hiss, read
from splice_lhotse.recognition.opening import open_recogniser
from splice_lhotse.testing import check_recogniser
from splice_lhotse_recognisers import PocketSphinx

ARPA = b"""\\data\\
ngram 1=3
ngram 2=1

\\1-grams:
-0.5 </s> 0
-99 <s> 0
-0.5 eight 0

\\2-grams:
-0.3 <s> eight

\\end\\
"""
FSG = b"FSG_BEGIN g\nNUM_STATES 2\nSTART_STATE 0\nFINAL_STATE 1\nTRANSITION 0 1 1.0 eight\nFSG_END\n"


@pytest.fixture
def digits(shared, tmp_path):
    return shutil.copytree(shared / "tidigits-model", tmp_path / "model", copy_function=shutil.copyfile)


@pytest.fixture
def hear_two(shared):
    samples = np.pad(soundfile.read(shared / "fsdd/2_theo_0.wav", dtype="float32")[0], 2000)
    return lambda ours: dict(ours.transcribe({"u": ours.frontend().compute(samples, 8000)}))["u"]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.arpa", ARPA),
        ("telephone.lm", ARPA),
        ("a.lm.gz", gzip.compress(ARPA, mtime=0)),
        ("etc/a.lm", ARPA),
        ("a.fsg", FSG),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_no_language_model_is_passed_over(digits, hear_two, name, content):
    (digits / name).parent.mkdir(exist_ok=True)
    (digits / name).write_bytes(content)
    assert set(hear_two(PocketSphinx(str(digits))).split()) == {"eight"}


def test_a_search_among_the_options_replaces_the_word_loop(digits, hear_two, tmp_path):
    (tmp_path / "grammar").write_bytes(FSG)
    assert hear_two(open_recogniser(f"pocketsphinx:{digits}", options={"fsg": str(tmp_path / "grammar")})) == "eight"


def test_comments_change_nothing(digits, hear_two):
    before = PocketSphinx(str(digits))
    for name, comment in (("feat.params", "# telephone model"), ("tidigits.dic", ";; digits")):
        (digits / name).write_text(f"{comment}\n{(digits / name).read_text()}")
    after = PocketSphinx(str(digits))
    assert after.feature_options == before.feature_options and hear_two(after) == "two"


def test_a_setting_that_the_cepstra_would_not_follow_is_refused(digits):
    (digits / "feat.params").write_text((digits / "feat.params").read_text() + "-warp_params 1.1\n")
    with pytest.raises(sl.RecogniserError, match="warp_params, which is not supported"):
        PocketSphinx(str(digits))


def test_options_are_read_by_their_type():
    settings = open_recogniser("pocketsphinx", options={"bestpath": "no", "beam": "1e-60"}).settings
    assert (settings["bestpath"], settings["beam"]) == (False, 1e-60)
    for options, message in (({"beem": 1}, "Did you mean 'beam'"), ({"fwdflat": "nope"}, "yes or no")):
        with pytest.raises(sl.RecogniserError, match=message):
            open_recogniser("pocketsphinx", options=options)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_workers_make_their_own_cepstra():
    frontend, clips = PocketSphinx().frontend(), [(hiss(1, 16000, seed), 16000) for seed in range(16)]
    expected, forks = [frontend.compute(*clip) for clip in clips], multiprocessing.get_context("fork")

    def work():
        np.testing.assert_equal([frontend.compute(*clip) for clip in clips], expected)

    children = [forks.Process(target=work, daemon=True) for _ in range(2)]
    for child in children:
        child.start()
    assert [child.join(120) or child.exitcode for child in children] == [0, 0]


def test_pocketsphinx_conforms():
    check_recogniser(PocketSphinx(maxhmmpf=100, bestpath=False))


def from_audio(decoder, samples):
    decoder.reinit_feat()
    decoder.start_utt()
    decoder.process_raw((32768 * samples).astype("<i2").tobytes(), full_utt=True)
    decoder.end_utt()
    return decoder.hyp().hypstr if decoder.hyp() else ""


def test_pocketsphinx_hears_through_our_cepstra_what_it_hears_from_audio(read_speech):
    ours, theirs = PocketSphinx(), pocketsphinx.Decoder(fwdflat=False, maxhmmpf=3000, loglevel="FATAL")
    for samples, _ in list(read_speech.values())[:1]:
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
