"""The less common forms of Kaldi's tables and configs."""

import io
import json
import struct
from pathlib import Path

import kaldi_native_fbank as knf
import kaldiio
import numpy as np
import pytest
import soundfile
from lhotse import Recording

import splice_lhotse as sl
from helpers import assert_same, hiss, put, read
from splice_lhotse.features.kaldi_conf import RARE, USUAL
from splice_lhotse.features.kaldi_extraction import mel_filters

pytestmark = pytest.mark.usefixtures("here")


@pytest.fixture
def recording():
    soundfile.write("a.wav", hiss(1), 8000)
    return read("a.wav")["a"]


def test_tables_of_audio(recording):
    samples = soundfile.read("a.wav", dtype="int16")[0]
    kaldiio.save_ark("wav.ark", dict.fromkeys("ab", (8000, samples)), scp="offsets.scp")
    kaldiio.save_ark("espnet.ark", dict.fromkeys("ab", (samples, 8000)), scp="espnet.scp", write_function="soundfile")
    put({"wav.scp": "a a.wav\nb cat a.wav |", "data/wav.scp": Path("offsets.scp").read_text()})
    for source in ("scp:wav.scp", "offsets.scp", "espnet.scp", "data", "wav.ark", "espnet.ark", "ark:cat wav.ark |"):
        assert_same(read(source, allow_commands=True), dict.fromkeys("ab", recording))
    put({"wav.ark": Path("wav.ark").read_bytes()[:-100]})
    for source in ("data", "wav.ark", "ark:cat wav.ark |"):
        with pytest.raises(sl.DataError, match=r"utterance b.*truncated"):
            read(source)


def test_segment_times_round_to_the_nearest_sample(recording):
    soundfile.write("part.wav", soundfile.read("a.wav", dtype="int16")[0][801:4840], 8000)
    put({"data/wav.scp": "r a.wav", "data/segments": "part r 0.10007 0.60499"})
    assert_same(read("data"), read("part.wav"))


def test_a_recordings_command_runs_once_in_each_job(recording):
    segments = "".join(f"u{n} r 0.{n} 1\n" for n in range(8))
    for side, volume in (("noisy", "cat a.wav"), ("clean", "head -c 99999 a.wav")):
        put({f"{side}/wav.scp": f"r echo {side} >> runs; {volume} |", f"{side}/segments": segments})
    with pytest.warns(sl.SpliceWarning, match="identical"):
        sl.fit("splice(components=1)", noisy="noisy", clean="clean", allow_commands=True)
    read("noisy", allow_commands=True)
    assert Path("runs").read_text().split() == ["noisy", "clean", "noisy"]


OPTIONS = {
    "frame-length=32": ("frame_opts.frame_length_ms", 32),
    "frame-shift=12.5": ("frame_opts.frame_shift_ms", 12.5),
    "frame-shift=60": ("frame_opts.frame_shift_ms", 60),
    "preemphasis-coefficient=0": ("frame_opts.preemph_coeff", 0),
    "remove-dc-offset=false": ("frame_opts.remove_dc_offset", False),
    "round-to-power-of-two=false": ("frame_opts.round_to_power_of_two", False),
    **{
        f"window-type={window}": ("frame_opts.window_type", window)
        for window in ("hamming", "hanning", "rectangular", "blackman", "sine")
    },
    "num-mel-bins=40": ("mel_opts.num_bins", 40),
    "low-freq=300": ("mel_opts.low_freq", 300),
    "high-freq=-400": ("mel_opts.high_freq", -400),
    "energy-floor=2.2e9": ("energy_floor", 2.2e9),
    "raw-energy=false": ("raw_energy", False),
    "use-energy=false": ("use_energy", False),
    "num-ceps=20": ("num_ceps", 20),
    "cepstral-lifter=0": ("cepstral_lifter", 0),
    "use-log-fbank=false": ("use_log_fbank", False),
    "use-power=false": ("use_power", False),
}


@pytest.mark.parametrize("kind", ["mfcc", "fbank"])
@pytest.mark.parametrize("other", [False, True])
def test_features_agree_with_kaldi_native_fbank_under_every_option(kind, other):
    samples = hiss(0.503) + 0.02
    soundfile.write("a.wav", samples, 8000, "FLOAT")
    for line, (target, value) in OPTIONS.items():
        if line.partition("=")[0] not in USUAL[kind]:
            continue
        common = f"--sample-frequency=8000\n--dither=0\n--use-energy\n--htk-compat={other}\n--snip-edges={not other}"
        put({f"{kind}.conf": f"{common}\n--{line}"})
        theirs = knf.MfccOptions() if kind == "mfcc" else knf.FbankOptions()
        theirs.frame_opts.samp_freq, theirs.frame_opts.dither, theirs.frame_opts.snip_edges = 8000, 0, not other
        theirs.mel_opts.num_bins, theirs.use_energy, theirs.htk_compat = 23, True, other
        group, _, name = target.rpartition(".")
        setattr(getattr(theirs, group) if group else theirs, name, value)
        online = (knf.OnlineMfcc if kind == "mfcc" else knf.OnlineFbank)(theirs)
        online.accept_waveform(8000, (32768 * samples).tolist())
        online.input_finished()
        expected = [online.get_frame(frame) for frame in range(online.num_frames_ready)]
        np.testing.assert_allclose(read("a.wav", frontend=f"{kind}.conf")["a"], expected, 1e-3, 2e-3, err_msg=line)


@pytest.mark.parametrize("warp", [0.85, 1.15])
def test_warped_filters_agree_with_kaldi_native_fbank(warp):
    options = knf.MelBanksOptions()
    options.num_bins = 23
    expected = knf.MelBanks(options, knf.FrameExtractionOptions(), warp).get_matrix()
    np.testing.assert_allclose(mel_filters(USUAL["mfcc"] | RARE | {"vtln-warp": warp}, 512).T, expected, atol=1e-4)


def test_silence_with_an_offset_lies_on_the_floor():
    soundfile.write("offset.wav", np.full(4000, 12345, np.int16), 16000)
    put({"fbank.conf": "--dither=0"})
    np.testing.assert_allclose(read("offset.wav", frontend="fbank.conf")["offset"], np.log(2.0**-23), atol=1e-5)


def test_the_programs_own_options(recording):
    Path("f").mkdir()
    soundfile.write("f/a.wav", np.column_stack([hiss(1, seed=1), soundfile.read("a.wav")[0]]), 8000)
    soundfile.write("f/short.wav", hiss(0.3), 8000)
    put({"conf/base": "--sample-frequency=8000\n--use-energy=false\n--snip-edges=false\n--dither=0"})
    own = (
        "config=base channel=1 subtract-mean min-duration=0.5 output-format=htk write-utt2dur=ark:x debug-mel verbose=2"
    )
    put({"conf/mfcc.conf": "".join(f"--{option}\n" for option in own.split())})
    with pytest.warns(sl.SpliceWarning, match="--min-duration.*: short"):
        assert_same(read("f", frontend="conf/mfcc.conf"), {"a": recording - recording.mean(axis=0)}, 1e-3)


@pytest.mark.parametrize(
    ("conf", "message"),
    [
        ("--feature-type=mfcc\n--mfcc-config=conf/hires.conf", "online decoder.*conf/hires.conf"),
        ("--vtln-map=ark:spk2warp", "warp for each speaker"),
        ("--vtln-warp=1.1\n--vtln-low=5", "vtln-warp"),
        ("--lpc-order=12\n--num-ceps=13", "neither an MFCC nor an fbank"),
        ("--config=my.conf", "includes itself"),
    ],
)
def test_other_configs_are_named(recording, conf, message):
    put({"my.conf": conf})
    with pytest.raises(sl.DataError, match=rf"my\.conf.*{message}"):
        read("a.wav", frontend="my.conf")


@pytest.mark.parametrize("table", ["ark,t,cs:labels", "ark,s:labels", "scp:labels", "ark:cat labels |"])
def test_side_tables_take_any_specifier(table):
    put({"labels": "a x\n"})
    sl.apply(None, {"a": [[1.0]]}, "out", text=table, utt2spk=table, utt2env=table)
    assert [Path("out", name).read_text() for name in ("text", "utt2spk", "utt2env")] == ["a x\n"] * 3
    assert sl.fit("splice(components=1)", noisy={"a": [[1.0], [3]]}, clean={"x": [[2.0], [5]]}, pair_map=table)


@pytest.mark.parametrize("end", ["\n", "\r", "\r\n", ";", " ;\n"])
def test_rows_of_a_text_matrix_end_in_any_way(end):
    after = "\r" if end == "\r" else "\n"
    put({"t.ark": f"a [{end} 1 2{end} 3 4 ]{after}b [ 5 6 ]{after}"})
    assert_same(read("t.ark"), {"a": [[1, 2], [3, 4]], "b": [[5, 6]]})


@pytest.mark.parametrize(
    ("kind", "name"), [(0, "waveform"), (5, "IREFC"), (10, "DISCRETE"), (0o40006, "_V"), (50, "unknown")]
)
def test_htk_kinds_that_are_not_floats_are_refused(kind, name):
    put({"a.htk": struct.pack(">iihH", 2, 100000, 4, kind) + bytes(8)})
    with pytest.raises(sl.UtteranceError, match=name):
        read("a.htk")


def test_so_is_a_negative_frame_shift():
    put({"a.htk": struct.pack(">iihH", 2, -100000, 4, 9) + bytes(8)})
    with pytest.raises(sl.UtteranceError, match="not an HTK file"):
        read("a.htk")


def test_more_dimensions_than_htk_can_hold():
    with pytest.raises(sl.OutputError, match="at most 8191"):
        sl.apply(None, {"a": np.zeros((1, 8192))}, "htk:out")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("whole.scp", "gives no offset"),
        ("lone.ark", "lone matrix"),
        ("lone.txt.ark", "lone matrix"),
        ("ark:a.wav", "one recording"),
        ("mixed.scp", "is audio"),
        ("shard.tar", "Shar.*WebDataset"),
    ],
)
def test_messages_name_the_real_cause(recording, source, message):
    sl.apply(None, {"a": recording}, "one.ark")
    kaldiio.save_mat("lone.ark", recording)
    put(
        {"whole.scp": "a one.ark", "lone.txt.ark": " [\n 1 2 ]\n", "mixed.scp": "a one.ark:2\nb a.wav", "shard.tar": ""}
    )
    with pytest.raises(sl.DataError, match=message):
        read(source)


FAULTS = {
    "segment": ({"d/wav.scp": "r a.wav", "d/segments": "bad r 1 x\ngood r 0 1"}, "d", {}),
    "segment twice": ({"d/wav.scp": "r a.wav", "d/segments": "bad r 0 1\nbad r 0 1\ngood r 0 1"}, "d", {}),
    "recording twice": ({"d/wav.scp": "bad a.wav\nbad a.wav\ngood a.wav"}, "d", {}),
    "no location": ({"w.scp": "bad\ngood a.wav"}, "w.scp", {}),
    "damaged first file": ({"w.scp": "bad b.wav\ngood a.wav", "b.wav": "rubbish"}, "w.scp", {}),
    "empty first file": ({"w.scp": "bad b.wav\ngood a.wav", "b.wav": ""}, "w.scp", {}),
    "range": ({"w.scp": "bad a.wav[3:1]\ngood a.wav"}, "w.scp", {}),
    "speaker": ({"w.scp": "bad a.wav\ngood a.wav", "s": "bad x y\ngood x"}, "w.scp", {"utt2spk": "s"}),
    "text twice": ({"w.scp": "bad a.wav\ngood a.wav", "t": "bad x\nbad y\ngood x"}, "w.scp", {"text": "t"}),
    "ragged text": ({"t.ark": "bad [ 1 2\n 3 ]\ngood [ 1 2 ]\n"}, "t.ark", {}),
    "id": ({}, {"b d": [[1.0]], "good": [[1.0]]}, {}),
    "cut": ({"c.jsonl": '{"id": "bad", "type": "MonoCut"}\nCUT'}, "c.jsonl", {}),
    "two files": ({"f/bad.wav": "WAV", "f/bad.flac": "WAV", "f/good.wav": "WAV"}, "f", {}),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("destination", ["out", "htk:out"])
def test_any_fault_of_one_utterance_can_be_skipped(recording, fault, destination):
    files, source, options = FAULTS[fault]
    cut = json.dumps(Recording.from_file("a.wav").to_cut().with_id("good").to_dict())
    put(
        {
            name: Path("a.wav").read_bytes() if text == "WAV" else text.replace("CUT", cut)
            for name, text in files.items()
        }
    )
    with pytest.raises(sl.UtteranceError, match=r"b.d.*--skip-bad"):
        sl.apply(None, source, destination, **options)
    assert len(sl.apply(None, source, destination, **options, skip_bad=True).skipped) == 1
    assert list(read(destination)) == ["good"]


def test_so_can_one_on_another_side_and_in_any_job(recording):
    noisy = dict.fromkeys(("a", "b", "c", "d"), recording + 1)
    kaldiio.save_ark(clean := io.BytesIO(), dict.fromkeys(noisy, recording))
    kaldiio.save_ark(clean, {"a": recording})
    put(
        {
            "clean.ark": clean.getvalue(),
            "ali.ark": "".join(f"{id} {'x' if id == 'b' else '0 ' * 100}\r" for id in noisy),
        }
    )
    model = sl.fit("splice(components=1)", noisy=noisy, clean="ark,p:clean.ark", alignments="ali.ark")
    assert model.training["skipped"] == 2
    assert sl.evaluate({"m": model}, noisy, clean="clean.ark", skip_bad=True).skipped == 1
    put({"f/good.wav": Path("a.wav").read_bytes(), "f/bad.wav": ""})
    assert [cut.id for cut in sl.mix("f", "f", "pairs", skip_bad=True).noisy] == ["good"]


@pytest.mark.parametrize("source", ["ark:a\0", "scp:a\0", "htk:a\0", "a\0.ark"])
def test_a_name_that_no_file_can_have_is_refused(source):
    with pytest.raises(sl.DataError, match="is not a path"):
        read(source)
