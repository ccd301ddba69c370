"""Data directories and manifests that we write are valid, and lose nothing of their source without a word."""

import json
from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile
from lhotse import CutSet, Fbank, FbankConfig, MultiCut, NumpyFilesWriter, Recording, SupervisionSegment
from lhotse.dataset import K2SpeechRecognitionDataset
from lhotse.dataset.webdataset import export_to_webdataset
from lhotse.supervision import AlignmentItem
from lhotse.utils import fastcopy

import splice_lhotse as sl
from helpers import assert_same, cut_of, hiss, put, read, table, validate_data_dir

pytestmark = pytest.mark.usefixtures("here")


def written(name="out/cuts.jsonl.gz"):
    cuts = CutSet.from_file(name).to_eager()
    lhotse.validate(cuts)
    # With read_data, Lhotse fails every array that comes from a manifest, whose shape is a list.
    lhotse.validate(CutSet.from_cuts(fastcopy(cut, custom=None) for cut in cuts), read_data=True)
    return cuts


@pytest.fixture
def data():
    soundfile.write("r.wav", hiss(2), 8000)
    files = {
        "wav.scp": "r r.wav\nunused r.wav",
        "segments": "a r 0 1\nb r 0.5 -1\nc r 1 2",
        "utt2spk": "a x\nb y\nc x",
        "spk2gender": "x m\ny f",
        "spk2age": "x 30\ny 40",
        "text.en": "a one\nb two\nc three\nd four",
        "reco2room": "r hall\nunused none",
        "rttm": "SPEAKER r\nSPEAKER r",
    }
    put({f"data/{name}": text for name, text in files.items()})


@pytest.mark.filterwarnings("ignore:Kaldi needs")
def test_every_table_is_carried_over_or_named(data):
    put({"data/feats_type": "raw", "data/utt2lang": "a en", "data/vad.scp": "a x\nb x\nc x", "data/conf/x": ""})
    with pytest.warns(sl.SpliceWarning, match="left out: conf, feats_type, utt2lang, vad.scp\\."):
        sl.apply(None, "data", "out")
    validate_data_dir(Path("out"))
    assert table(Path("out/spk2gender")) == {"a": "m", "b": "f", "c": "m"}  # the speakers had to be renamed
    assert table(Path("out/spk2age")) == {"a": "30", "b": "40", "c": "30"}
    assert table(Path("out/text.en")) == {"a": "one", "b": "two", "c": "three"}
    assert table(Path("out/reco2room")) == {"r": "hall"} and Path("out/rttm").read_text() == "SPEAKER r\nSPEAKER r"
    assert float(table(Path("out/segments"))["b"].split()[-1]) == 2


def test_segments_that_cannot_pass_the_validator_are_left_out_with_their_recordings(data):
    put({"data/segments": "a r 0 1 0\nb r 1 2 0\nc r 1 2 0", "data/utt2spk": "a x\nb y\nc y"})
    with pytest.warns(sl.SpliceWarning, match="left out: reco2room, segments, wav.scp"):
        sl.apply(None, "data", "out")
    validate_data_dir(Path("out"))


def test_nothing_stale_survives_a_rewrite_and_nothing_is_lost():
    sl.apply(None, dict.fromkeys("ab", np.ones((9, 2))), "out")
    stale = {"utt2dur": "a 1", "vad.scp": "a x", "text": "a x\nb y", "spk2gender": "a m\nb f"}
    put({f"out/{name}": text for name, text in {**stale, "utt2lang": "a en\n", "notes": "mine"}.items()})
    for _ in range(2):
        sl.apply(None, {"a": np.ones((30, 2))}, "out")
        assert {path.name: path.read_text() for path in Path("out/.backup").iterdir()} == stale
    assert not any(Path("out", name).exists() for name in stale)
    assert Path("out/utt2lang").exists() and Path("out/notes").exists()


@pytest.mark.parametrize("rate", [11025, 22050, 44100])
@pytest.mark.parametrize("frontend", [None, "mfcc.conf", Fbank(FbankConfig(sampling_rate=8000, num_mel_bins=23))])
def test_cuts_are_valid_and_aligned_at_any_rate_and_to_the_very_end(rate, frontend):
    put({"mfcc.conf": "--sample-frequency=8000"})
    cut = cut_of("u", hiss(12, rate), rate)
    cut.supervisions.append(SupervisionSegment("last", "u", 11.99, 0.01, text="end"))
    sl.apply(None, CutSet.from_cuts([cut]), "out", frontend=frontend)
    (result,) = cuts = written()
    assert K2SpeechRecognitionDataset()[cuts]["supervisions"]["text"] == ["u", "end"]
    np.testing.assert_array_equal(result.load_features(), read("out")["u"])
    hop = 0.01 if frontend else rate // 100 / rate
    np.testing.assert_array_equal(
        result.truncate(offset=11).load_features()[0], read("out")["u"][int(11 / hop + 0.501)]
    )


@pytest.mark.parametrize("job", ["mix", "apply"])
def test_what_a_cut_carries_stays_aligned(job):
    cut = cut_of("u", hiss(2))
    cut.supervisions[0].alignment = {"word": [AlignmentItem("a", 0.75, 0.5)]}
    cut.labels = NumpyFilesWriter("arrays").store_array("u", np.arange(200), frame_shift=0.01, temporal_dim=0)
    cut.target = cut.recording
    cut, noise = cut.truncate(offset=0.5, duration=1), cut_of("n", hiss(1)).drop_supervisions()
    if job == "mix":
        sl.mix(CutSet.from_cuts([cut]), CutSet.from_cuts([noise]), "out")
    else:
        sl.apply(None, CutSet.from_cuts([cut.mix(noise, snr=10)]), "out")
    (result,) = written("out/noisy.jsonl.gz" if job == "mix" else "out/cuts.jsonl.gz")
    np.testing.assert_array_equal(result.load_labels(), np.arange(50, 150))
    np.testing.assert_array_equal(result.load_target()[0], hiss(2)[4000:12000])
    assert result.supervisions[0].alignment["word"][0].start == 0.25


def test_labels_come_from_the_chosen_channel():
    soundfile.write("call.wav", np.column_stack([hiss(2), hiss(2, seed=1)]), 8000)
    sides = [SupervisionSegment(f"{n}", "call", n, 1, channel=n, text=f"text{n}", speaker=f"s{n}") for n in (0, 1)]
    cuts = CutSet.from_cuts([MultiCut("call", 0, 2, [0, 1], sides, recording=Recording.from_file("call.wav"))])
    sl.apply(None, cuts, "out", channel=1)
    assert [(utterance.text, utterance.speaker) for utterance in sl.read("out")] == [("text1", "s1")]
    np.testing.assert_array_equal(read("out")["call"], read("call.wav", channel=1)["call"])
    for result in (written()[0], *sl.mix(cuts, "call.wav", "pairs", channel=1).noisy):
        assert [supervision.text for supervision in result.supervisions] == ["text1"]


def test_labels_come_from_the_speaker_who_fills_the_cut():
    cut = cut_of("u", hiss(4))
    turns = {"before": (0, 1.2), "main": (1, 2), "aside": (2, 0.2)}
    cut.supervisions = [SupervisionSegment(name, "u", *times, text=name, speaker=name) for name, times in turns.items()]
    trimmed = cut.truncate(offset=1, duration=2)
    babble = trimmed.mix(cut_of("talker", hiss(2)), snr=10, preserve_id="left").with_id("babble")
    found = [(utterance.text, utterance.speaker) for utterance in sl.read(CutSet.from_cuts([cut, trimmed, babble]))]
    assert found == [("before main aside", "main"), ("main", "main"), ("main", "main")]


@pytest.mark.parametrize("form", ["Shar folder", "Shar", "WebDataset"])
def test_cuts_in_memory_reach_every_destination(form):
    cut = cut_of("u", np.round(hiss(1) * 32768) / 32768)
    cut.labels = NumpyFilesWriter("arrays").store_array("u", np.arange(100), frame_shift=0.01, temporal_dim=0)
    cuts, _ = CutSet.from_cuts([cut]), Path("shar").mkdir()
    cuts.to_shar("shar", {"recording": "flac", "labels": "numpy"})
    export_to_webdataset(cuts, "cuts.tar", verbose=False)
    source = {"Shar": CutSet.from_shar(in_dir="shar"), "WebDataset": CutSet.from_webdataset("cuts.tar")}.get(
        form, "shar"
    )
    for destination in ("out.ark", "htk:htk", "out"):
        sl.apply(None, source, destination)
        assert_same(read(destination), read(cuts), 1e-2)
    for result in (written()[0], *sl.mix(source, "u.wav", "pairs").clean):
        np.testing.assert_allclose(result.load_audio(), cut.load_audio(), atol=1e-4)
        np.testing.assert_array_equal(result.load_labels(), np.arange(100))
    with pytest.raises(sl.DataError, match="Name the Shar folder"):
        read("shar/cuts.000000.jsonl.gz")


SPOILERS = {
    "offset": lambda tracks: tracks[1].update(offset=1e6),
    "duration": lambda tracks: tracks[0]["cut"].update(duration=1e30),
    "sampling_rate": lambda tracks: tracks[0]["cut"]["recording"].update(sampling_rate=10**9),
    "start of the noise's supervision": lambda tracks: tracks[1]["cut"]["supervisions"][0].update(start=None),
    "speaker": lambda tracks: tracks[0]["cut"]["supervisions"][0].update(speaker="\ud800"),
    "path": lambda tracks: tracks[0]["cut"]["recording"]["sources"][0].update(source="\ud800"),
    "storage_type": lambda tracks: tracks[0]["cut"].update(
        custom={"vector": {"storage_type": None, "storage_path": "", "storage_key": "", "shape": [1]}}
    ),
}


@pytest.mark.parametrize("field", SPOILERS)
def test_a_cut_with_an_absurd_field_is_skipped_and_spoils_no_output(field):
    mixture = cut_of("a", hiss(1)).mix(cut_of("b", hiss(1, seed=1)), snr=10)
    good, bad = (json.loads(json.dumps(mixture.with_id(id).to_dict())) for id in ("good", "bad"))
    SPOILERS[field](bad["tracks"])
    put({"cuts.json": json.dumps([good, bad])})
    for _ in ("new", "replaced"):
        assert [id for id, _ in sl.apply(None, "cuts.json", "out", skip_bad=True).skipped] == ["bad"]
    assert [cut.id for cut in written()] == ["good"]


@pytest.mark.filterwarnings("ignore:Kaldi needs")
def test_a_row_too_long_for_a_path_is_carried_as_it_is(data):
    row = "word " * 100 + "end"
    put({"data/words.scp": "".join(f"{id} {row}\n" for id in "abc")})
    sl.apply(None, "data", "out")
    assert table(Path("out/words.scp")) == dict.fromkeys("abc", row)
