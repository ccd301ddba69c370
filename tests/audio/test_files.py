import numpy as np
import pytest
import soundfile
from scipy import signal

import splice_lhotse as sl
from helpers import read

RATE = 8000


def tone(seconds, rate=RATE, hertz=440):
    return 0.1 * np.sin(2 * np.pi * hertz * np.arange(int(seconds * rate)) / rate)


def folder_of(path, rate=RATE, **signals):
    path.mkdir(exist_ok=True)
    for name, samples in signals.items():
        soundfile.write(path / f"{name}.wav", samples, rate, "FLOAT")
    return path


@pytest.fixture
def hiss():
    return 0.1 * np.random.default_rng(0).standard_normal(RATE)


def test_any_depth_format_case_and_rate_gives_the_same_features(tmp_path, hiss):
    for name, subtype in (
        ("a.wav", "PCM_16"),
        ("b.WAV", "PCM_24"),
        ("c.wav", "PCM_32"),
        ("d.wav", "DOUBLE"),
        ("e.FLAC", "PCM_16"),
        ("f.wav", "PCM_U8"),
    ):
        soundfile.write(tmp_path / name, hiss, RATE, subtype)
    soundfile.write(tmp_path / "g h.wav", signal.resample(hiss, 44100), 44100)
    features = read(tmp_path)
    assert list(features) == [*"abcdef", "g_h"]
    for matrix in features.values():
        assert np.abs(matrix - features["a"]).mean() < 0.7


def test_audio_that_cannot_seek_is_read(tmp_path, hiss):
    soundfile.write(tmp_path / "a.wav", hiss[:6400], RATE, "GSM610")
    assert len(read(tmp_path)["a"]) == 80


def test_samples_that_overflow_the_extractor_are_refused(tmp_path, hiss):
    with pytest.raises(sl.UtteranceError, match="utterance a"):
        read(folder_of(tmp_path, a=1e30 * hiss))


def test_several_channels_need_a_choice(tmp_path, hiss):
    stereo, mono = (
        folder_of(tmp_path / "stereo", a=np.column_stack([tone(1), hiss])),
        folder_of(tmp_path / "mono", a=hiss),
    )
    with pytest.raises(sl.DataError, match=r"a\.wav has 2 channels.*--channel"):
        read(stereo)
    np.testing.assert_array_equal(read(stereo, channel=1)["a"], read(mono)["a"])


@pytest.mark.parametrize(("kept", "message"), [(3000, "truncated"), (0, "not readable audio")])
def test_damaged_audio_is_refused(tmp_path, hiss, kept, message):
    path = folder_of(tmp_path, a=hiss) / "a.wav"
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(sl.UtteranceError, match=rf"a\.wav is {message}"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("name", "format"), [("a.aiff", "AIFF"), ("a.sph", "NIST"), ("a.ogg", "OGG"), ("a.mp3", "MP3"), ("a.flac", "FLAC")]
)
def test_truncation_is_noticed_in_every_format(tmp_path, hiss, name, format):
    soundfile.write(tmp_path / name, np.tile(hiss, 5), RATE, format=format)
    assert len(read(tmp_path)["a"]) == 500
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[: (tmp_path / name).stat().st_size * 2 // 3])
    with pytest.raises(sl.UtteranceError, match=name):
        read(tmp_path)


def test_linked_folders_are_followed_once(tmp_path, hiss):
    top, other = folder_of(tmp_path / "top", a=hiss), folder_of(tmp_path / "other", b=hiss)
    (top / "more").symlink_to(other)
    (other / "back").symlink_to(top)
    assert list(read(top)) == ["a", "more-b"]
