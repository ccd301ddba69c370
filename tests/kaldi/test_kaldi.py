import re
import shutil

import kaldiio
import numpy as np
import pytest
import soundfile

import splice_lhotse as sl
from helpers import assert_same, read, table, validate_data_dir
from splice_lhotse.kaldi import read_gmm, write_gmm


@pytest.fixture
def wav_dir(kaldi, tmp_path):
    folder = tmp_path / "wavs"
    folder.mkdir()
    (folder / "wav.scp").write_text((kaldi / "wav.scp").read_text().replace("../", f"{kaldi.parent}/"))
    shutil.copy(kaldi / "utt2spk", folder)
    return folder


@pytest.mark.parametrize("name", ["mfcc", "mfcc_energy", "fbank"])
def test_front_ends_match_kaldi(kaldi, wav_dir, name):
    assert_same(read(wav_dir, frontend=kaldi / f"{name}.conf"), read(kaldi / f"{name}.ark"), 1e-2)


def test_a_model_fitted_from_audio_remembers_its_front_end(kaldi, wav_dir, tmp_path):
    sl.fit("cmn", noisy=wav_dir, frontend=kaldi / "fbank.conf", output=tmp_path / "m")
    sl.apply(tmp_path / "m", wav_dir, tmp_path / "out")
    validate_data_dir(tmp_path / "out")
    assert_same(
        read(tmp_path / "out"),
        {id: matrix - matrix.mean(axis=0) for id, matrix in read(kaldi / "fbank.ark").items()},
        1e-2,
    )
    assert (tmp_path / "out/frame_shift").read_text() == "0.01\n"


def test_cmvn_statistics_and_frame_counts_match_kaldi(kaldi, tmp_path):
    sl.apply(None, kaldi / "mfcc.ark", tmp_path / "out", utt2spk=kaldi / "utt2spk")
    ours = dict(kaldiio.load_scp(str(tmp_path / "out/cmvn.scp")))
    assert_same(ours, dict(kaldiio.load_ark(str(kaldi / "cmvn.ark"))), 0.01)
    assert ours["theo"].dtype == np.float64
    for name in ("utt2num_frames", "spk2utt"):
        assert (tmp_path / "out" / name).read_text().split() == (kaldi / name).read_text().split()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--num-mel-bin=3", "Did you mean 'num-mel-bins'"),
        ("--dither=much", "line 1"),
        ("dither=0", "--option=value"),
        ("--window-type=round", "window-type"),
        ("--high-freq=9000", "high-freq"),
        ("--num-mel-bins=500", "num-mel-bins is too large"),
    ],
)
def test_config_mistakes_are_named(audio, tmp_path, line, message):
    (tmp_path / "mfcc.conf").write_text(line)
    with pytest.raises(sl.DataError, match=rf"mfcc\.conf.*{message}"):
        read(audio / "speech", frontend=tmp_path / "mfcc.conf")


def test_features_on_the_other_scale_get_a_warning(audio):
    from lhotse import Mfcc, MfccConfig

    kaldi_scale, lhotse_scale = (
        read(audio / "speech", frontend=frontend) for frontend in (None, Mfcc(MfccConfig(sampling_rate=8000)))
    )
    for train, test in ((kaldi_scale, lhotse_scale), (lhotse_scale, kaldi_scale)):
        with pytest.warns(sl.SpliceWarning, match="±1 and Kaldi as ±32768"):
            sl.fit("cmn", noisy=train).apply(next(iter(test.values())))


@pytest.mark.parametrize("name", ["final.dubm", "final.dubm.txt"])
def test_gmm_likelihoods_match_kaldi(kaldi, name):
    gmm, features = read_gmm(kaldi / name), read(kaldi / "mfcc.ark")
    for id, numbers in table(kaldi / "frame_likes.txt").items():
        np.testing.assert_allclose(gmm.log_likelihood(features[id]), np.array(numbers.split()[1:-1], float), atol=1e-3)


def test_gmms_are_written_as_kaldi_writes_them(kaldi, tmp_path):
    gmm = read_gmm(kaldi / "final.dubm")
    write_gmm(gmm, tmp_path / "binary")
    write_gmm(gmm, tmp_path / "text", text=True)
    ours, theirs = (path.read_bytes() for path in (tmp_path / "binary", kaldi / "final.dubm"))
    assert ours[:30] == theirs[:30] and ours[94:] == theirs[94:]  # between lie the constants, which are recomputed
    ours, theirs = (
        re.split(r"(-?[\d.]+(?:e-?\d+)?)", path.read_text()) for path in (tmp_path / "text", kaldi / "final.dubm.txt")
    )
    assert ours[::2] == theirs[::2]
    np.testing.assert_allclose(np.array(ours[1::2], float), np.array(theirs[1::2], float), rtol=1e-5)


def test_a_gmm_goes_out_and_comes_back_as_a_start(cli, model_file, pairs, tmp_path):
    cli("export-gmm", model_file, "final.dubm")
    again = sl.fit(f"splice(init={tmp_path}/final.dubm, iterations=0)", **pairs)
    y = next(iter(pairs["noisy"].values()))
    np.testing.assert_allclose(again.apply(y), sl.load(model_file).apply(y), atol=1e-3)
    with pytest.warns(sl.SpliceWarning, match="far worse"):
        sl.fit(f"cmn | splice(init={tmp_path}/final.dubm)", **pairs)
    (tmp_path / "cut").write_bytes((tmp_path / "final.dubm").read_bytes()[:-30])
    with pytest.raises(sl.DataError, match="truncated"):
        read_gmm(tmp_path / "cut")


def test_a_features_only_directory_keeps_its_tables_and_drops_bad_utterances_everywhere(toy, model_file, tmp_path):
    sl.apply(None, dict(reversed(toy["noisy"].items())), tmp_path / "in", text=toy["text"], utt2spk=toy["utt2spk"])
    (tmp_path / "in/spk2gender").write_text("speaker0 m\nspeaker1 f\nspeaker2 f\n")
    (tmp_path / "in/split2").mkdir()
    (tmp_path / "in/feats.scp").write_text(
        "".join((tmp_path / "in/feats.scp").read_text().splitlines(keepends=True)[:40])
    )
    with pytest.raises(sl.DataError, match=r"speaker2-0040.*fix_data_dir"):
        sl.apply(model_file, tmp_path / "in", tmp_path / "out")
    sl.apply(model_file, tmp_path / "in", tmp_path / "out", skip_bad=True)
    validate_data_dir(tmp_path / "out")
    assert table(tmp_path / "out/text") == dict(list(toy["text"].items())[:40])
    assert list(table(tmp_path / "out/spk2gender")) == ["speaker0", "speaker1"]
    assert not (tmp_path / "out/split2").exists()
    frames = np.concatenate(list(read(tmp_path / "out").values())[:20])
    np.testing.assert_allclose(
        kaldiio.load_scp(str(tmp_path / "out/cmvn.scp"))["speaker0"][0, :-1], frames.sum(axis=0), rtol=1e-4
    )


def test_speakers_that_do_not_sort_with_their_ids_still_give_a_valid_directory(toy, tmp_path):
    with pytest.warns(sl.SpliceWarning, match="start each id with its speaker"):
        sl.apply(None, toy["noisy"], tmp_path / "out", utt2spk=toy["utt2env"])
    validate_data_dir(tmp_path / "out")
    assert {utterance.id: utterance.speaker for utterance in sl.read(tmp_path / "out")} == toy["utt2env"]


def test_segments_and_commands_in_wav_scp(audio, tmp_path):
    path = sorted((audio / "speech").glob("*.wav"))[0]
    for name in ("in", "cut"):
        (tmp_path / name).mkdir()
    (tmp_path / "in/wav.scp").write_text(f"file {path}\npiped cat {path} |\nunused {path}\n")
    (tmp_path / "in/segments").write_text("a file 0.25 0.75\nb piped 0.25 0.75\n")
    soundfile.write(tmp_path / "cut/a.wav", soundfile.read(path, dtype="int16")[0][2000:6000], 8000)
    with pytest.raises(sl.DataError, match="--allow-commands"):
        sl.apply(None, tmp_path / "in", tmp_path / "out")
    sl.apply(None, tmp_path / "in", tmp_path / "out", allow_commands=True)
    validate_data_dir(tmp_path / "out")
    assert_same(read(tmp_path / "out"), dict.fromkeys("ab", read(tmp_path / "cut")["a"]))


def test_applying_with_another_front_end_is_reported(audio, tmp_path):
    (tmp_path / "mfcc.conf").write_text(
        "--sample-frequency=8000\n--use-energy=false\n--snip-edges=false\n--high-freq=-900"
    )
    with pytest.warns(sl.SpliceWarning, match="another front end: high-freq was 0.0. Use"):
        sl.apply(
            sl.fit("cmn", noisy=audio / "speech"), audio / "speech", tmp_path / "out", frontend=tmp_path / "mfcc.conf"
        )
