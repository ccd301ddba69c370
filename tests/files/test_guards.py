"""No output replaces an input, and no command in a file runs unasked, by whatever route."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
from lhotse import AudioSource, CutSet, Features, MonoCut, Recording
from lhotse.utils import fastcopy

import splice_lhotse as sl
from helpers import cut_of, hiss, put, read
from splice_lhotse.kaldi import write_gmm

pytestmark = pytest.mark.usefixtures("here")

FEATURES = {"u": np.random.default_rng(0).normal(size=(50, 4))}


def archived(path):
    return MonoCut("u", 0, 0.5, 0, features=Features("kaldi-mfcc", 50, 4, 0.01, 8000, 0, 0.5, "kaldiio", path, "u"))


ROUTES = {
    "data/feats.scp": lambda: sl.apply(None, "data", "ark,scp:new.ark,data/feats.scp"),
    "data/spk2utt": lambda: sl.apply(None, "data", "ark:data/spk2utt"),
    "in.ark": lambda: sl.apply(None, sl.read("in.ark"), "ark,scp:in.ark,new.scp"),
    "raw.ark": lambda: sl.apply(None, CutSet.from_cuts([archived("feats.scp")]), "raw.ark"),
    "labels": lambda: sl.apply(None, FEATURES, "ark:labels", utt2spk="ark,t:labels"),
    "lexicon": lambda: sl.fit("cmn", noisy=FEATURES, lexicon="lexicon", output="lexicon"),
    "final.dubm": lambda: sl.fit("splice(init=final.dubm)", noisy=FEATURES, clean="in.ark", output="final.dubm"),
    "inner.conf": lambda: sl.apply(None, "a.wav", "ark:inner.conf", frontend="mfcc.conf"),
    "room.wav": lambda: sl.apply(None, "reverberant.jsonl", "ark:room.wav"),
}


@pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")
@pytest.mark.parametrize("victim", ROUTES)
def test_no_route_replaces_an_input(victim):
    for destination in ("data", "in.ark", "ark,scp:raw.ark,feats.scp"):
        sl.apply(None, FEATURES, destination)
    put({"labels": "u s", "lexicon": "a b", "mfcc.conf": "--config=inner.conf", "inner.conf": "--dither=0"})
    write_gmm(
        sl.fit("splice(components=1)", noisy=FEATURES, clean=FEATURES).pipeline.stages[0].input_gmm(), "final.dubm"
    )
    CutSet.from_cuts([cut_of("a", hiss(1)).reverb_rir(cut_of("room", hiss(0.1)).recording)]).to_file(
        "reverberant.jsonl"
    )
    before = Path(victim).read_bytes()
    with pytest.raises(sl.OutputError, match="would replace the input"):
        ROUTES[victim]()
    assert Path(victim).read_bytes() == before


def test_new_files_may_be_written_again_beside_the_inputs():
    sl.apply(None, FEATURES, "data")
    for _ in range(2):
        sl.fit("cmn", noisy="data", output="data/model")
        assert sl.apply("data/model", "data", "ark,scp:data/new.ark,data/new.scp").done == 1


def piped(kind="command", text="touch ran; cat a.wav"):
    return Recording("a", [AudioSource(kind, [0], text)], 8000, 8000, 1.0)


HIDING_PLACES = {
    "impulse response": lambda cut: cut.reverb_rir(piped()),
    "cut of an impulse response": lambda cut: cut.reverb_rir(piped().to_cut()),
    "track": lambda cut: cut.mix(cut.reverb_rir(piped()), snr=5),
    "url": lambda cut: piped("url", "pipe:touch ran; cat a.wav").to_cut(),
    "archive": lambda cut: archived("touch ran; tail -c +3 in.ark |"),
    "scp": lambda cut: archived("piped.scp"),
}


@pytest.mark.parametrize("place", HIDING_PLACES)
def test_a_command_anywhere_in_a_cut_runs_only_on_request(place):
    sl.apply(None, FEATURES, "in.ark")
    put({"piped.scp": "u touch ran; tail -c +3 in.ark |"})
    CutSet.from_cuts([HIDING_PLACES[place](cut_of("a", hiss(1)))]).to_file("cuts.jsonl")
    with pytest.raises(sl.DataError, match=r"cuts\.jsonl.*touch ran.*--allow-commands"):
        read("cuts.jsonl", skip_bad=True)
    assert not Path("ran").exists()
    assert read("cuts.jsonl", allow_commands=True) and Path("ran").exists()


def test_a_command_in_a_custom_recording_is_not_run_to_cut_it():
    cut = cut_of("a", hiss(1))
    cut.target = piped()
    CutSet.from_cuts([cut.truncate(offset=0.5)]).to_file("cuts.jsonl")
    with pytest.raises(sl.DataError, match="--allow-commands"):
        sl.mix("cuts.jsonl", "a.wav", "pairs")
    assert not Path("ran").exists()


def test_a_files_name_is_never_taken_for_a_command():
    cut = cut_of("a", hiss(1))
    Path("a.wav").rename(name := "a;touch ran;.sph")
    CutSet.from_cuts([fastcopy(cut, recording=piped("file", name))]).to_file("cuts.jsonl")
    assert len(read("cuts.jsonl")["a"]) == 100 and not Path("ran").exists()


def test_a_cuts_command_that_fails_is_an_error():
    cut_of("a", hiss(1))
    with pytest.raises(sl.UtteranceError, match="status 3"):
        read(CutSet.from_cuts([piped(text="cat a.wav; exit 3").to_cut()]))


def test_what_another_host_left_goes_once_it_is_old():
    old, recent = (f".out.ark.{host}.12.0123abcd.tmp" for host in ("node17.example", "node18"))
    put({old: "", recent: ""})
    os.utime(old, (0, 0))
    sl.apply(None, FEATURES, "out.ark")
    assert {path.name for path in Path().iterdir()} == {recent, "out.ark"}


def test_commands_need_neither_bash_nor_posix_signals(monkeypatch):
    sl.apply(None, FEATURES, "in.ark")
    monkeypatch.delattr(signal, "SIGPIPE")
    monkeypatch.setattr("shutil.which", lambda name: None)
    assert list(read("ark:cat in.ark |")) == ["u"]
