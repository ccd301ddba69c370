"""Audio is read to its true end whatever its header says, and a truncated file is refused."""

import io
import struct
from fractions import Fraction
from pathlib import Path
from unittest.mock import Mock

import av
import numpy as np
import pytest
import soundfile
import torch
from lhotse import CutSet, Fbank, FbankConfig, Recording

import splice_lhotse as sl
from helpers import hiss, put, read
from splice_lhotse.audio import ffmpeg
from splice_lhotse.audio.decoding import read_audio
from splice_lhotse.files.places import Place

pytestmark = pytest.mark.usefixtures("here")

RATE = 16000
#: Loud and then quiet, so that a guess from the first frame's bit rate falls short.
SAMPLES = np.concatenate([hiss(0.5, RATE), 0.01 * np.sin(np.arange(round(3.5 * RATE)) / 9)]).astype(np.float32)


def encoded(format, **options):
    soundfile.write(file := io.BytesIO(), SAMPLES, RATE, format=format, **options)
    return file.getvalue()


def by_ffmpeg(format, codec, rate=RATE, start=0, **options):
    with av.open(Path("ffmpeg.out").absolute().as_posix(), "w", format, options=options) as file:
        stream = file.add_stream(codec, rate=rate, layout="mono")
        frame = av.AudioFrame.from_ndarray(SAMPLES[None], "flt", "mono")
        frame.sample_rate, frame.time_base, frame.pts = rate, Fraction(1, rate), start * rate
        file.mux([*stream.encode(frame), *stream.encode(None)])
    return Path("ffmpeg.out").read_bytes()


def wav(size):
    return (
        encoded("WAV")[:4]
        + struct.pack("<I", size and min(size + 36, 2**32 - 1))
        + encoded("WAV")[8:40]
        + struct.pack("<I", size)
        + encoded("WAV")[44:]
    )


def flac(count):
    return encoded("FLAC")[:22] + struct.pack(">I", count) + bytes(16) + encoded("FLAC")[42:]


def mp3_without_count():
    data = encoded("MP3")
    return data[data.index(data[:2], 4) :]


HONEST = {
    **{
        name: lambda name=name: encoded(name)
        for name in ("WAV", "RF64", "W64", "AIFF", "AU", "CAF", "NIST", "FLAC", "OGG", "MP3")
    },
    "WAV with a chunk at its end": lambda: encoded("WAV") + b"LIST\x64\0\0\0" + b"x" * 100,
    "M4A": lambda: by_ffmpeg("ipod", "aac"),
    "M4A for streaming": lambda: by_ffmpeg("ipod", "aac", movflags="faststart"),
    "WebM": lambda: by_ffmpeg("webm", "libopus"),
    "WebM that starts late": lambda: by_ffmpeg("webm", "libopus", start=7),
    "MP3 at a constant rate": lambda: by_ffmpeg("mp3", "libmp3lame", write_xing="0"),
    "FLAC behind a tag": lambda: b"ID3\3\0\0\0\0\1\0" + bytes(128) + encoded("FLAC"),
    "WMA": lambda: by_ffmpeg("asf", "pcm_s16le"),
    "FLAC of no length": lambda: flac(0),
    "MP3 of no length": mp3_without_count,
    "MP3 behind a tag": lambda: b"ID3\3\0\0\0\0\1\0" + bytes(128) + mp3_without_count() + b"TAG" + bytes(125),
    "MP3 behind two tags": lambda: 2 * (b"ID3\3\0\0\0\0\1\0" + bytes(128)) + mp3_without_count(),
}
FALSE = {
    **{f"WAV of {size} bytes": lambda size=size: wav(size) for size in (0, 1000, 0x7FFFF000, 0xFFFFFFFF)},
    "WAV that ends within a sample": lambda: wav(0) + b"x",
    **{
        f"RF64 of {size} bytes": lambda size=size: encoded("RF64")[:28] + struct.pack("<q", size) + encoded("RF64")[36:]
        for size in (0, -1)
    },
    "FLAC of too few samples": lambda: flac(5000),
}


@pytest.mark.parametrize("kind", [*HONEST, *FALSE])
def test_a_whole_file_is_read_to_its_end_also_in_segments(kind):
    put({"a": (HONEST | FALSE)[kind]()})
    (whole,), rate = read_audio(Place("a"))
    assert 4 <= len(whole) / rate < 4.2
    (segment,), _ = read_audio(Place("a"), 3, 3.9)
    np.testing.assert_allclose(segment, whole[3 * rate : round(3.9 * rate)], atol=1e-4)


@pytest.mark.parametrize("kind", HONEST)
@pytest.mark.parametrize("segments", [{}, {"data/segments": "u a 0 0.1"}])
def test_a_truncated_file_is_refused_even_if_the_segment_is_there(kind, segments):
    data = HONEST[kind]()
    put({"a.audio": data[: len(data) * 3 // 4 | 1], "data/wav.scp": "a a.audio", **segments})
    with pytest.raises(sl.UtteranceError, match=r"a\.audio is truncated"):
        read("data")


@pytest.mark.parametrize("subtype", ["PCM_S8", "PCM_16", "PCM_24"])
def test_every_channel_of_a_flac_file_has_the_samples_that_libsndfile_gives(subtype):
    soundfile.write("a.flac", hiss(8).reshape(-1, 8), 8000, subtype)
    np.testing.assert_array_equal(read_audio(Place("a.flac"))[0].T, soundfile.read("a.flac", dtype="float32")[0])


def test_a_flipped_bit_in_a_flac_file_is_refused():
    data = bytearray(encoded("FLAC"))
    data[5000] ^= 1
    put({"a": bytes(data)})
    with pytest.raises(sl.DataError, match="truncated or damaged"):
        read_audio(Place("a"))


def test_joined_mp3_files_are_read_whole():
    put({"a": 2 * encoded("MP3")})
    assert read_audio(Place("a"))[0].shape[1] >= 8 * RATE


SPHERE = b"NIST_1A\n   1024\nsample_coding -s26 pcm,embedded-shorten-v2.00\nend_head\n".ljust(2000)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: 2 * encoded("WAV"), "several WAV files"),
        (lambda: encoded("OGG") + encoded("OGG"), "several Ogg streams"),
        (lambda: encoded("WAV")[:24] + struct.pack("<I", 1) + encoded("WAV")[28:], "sampling rate of 1 Hz"),
        (lambda: encoded("WAV")[:24] + struct.pack("<I", 2**30) + encoded("WAV")[28:], "sampling rate of 1073741824"),
        (lambda: encoded("WAV")[:40], "is truncated"),
        (lambda: by_ffmpeg("adts", "aac") + by_ffmpeg("adts", "aac", 8000), "changes its sampling rate"),
        (lambda: SPHERE, "shorten.*sph2pipe"),
        (lambda: b"#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\nother.wav\n", "not readable audio"),
    ],
)
def test_what_would_be_misread_is_refused_by_its_cause(make, message):
    put({"a.m4a": make(), "other.wav": encoded("WAV")})
    with pytest.raises(sl.UtteranceError, match=message):
        read("a.m4a", frontend=Fbank())


def test_a_name_says_nothing_about_the_format():
    put({"good.raw": encoded("WAV"), "bad.raw": bytes(1000), "data/wav.scp": "bad bad.raw\ngood good.raw"})
    ((id, message),) = sl.apply(None, "data", "out.ark", skip_bad=True).skipped
    assert id == "bad" and "not readable audio" in message
    assert sl.fit("cmn", noisy="data", skip_bad=True).training["skipped"] == 1


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_header_that_points_before_the_start_prints_no_traceback():
    put({"a": encoded("AIFF").replace(b"SSND", b"S\x99z\xed")})
    with pytest.raises(sl.DataError, match="not readable audio"):
        read_audio(Place("a"))


def test_a_recording_is_checked_once_for_all_its_cuts_and_again_when_it_changes(monkeypatch):
    put({"a.mp3": encoded("MP3")})
    cuts = CutSet.from_cuts([Recording.from_file("a.mp3").to_cut()]).cut_into_windows(1).to_eager()
    monkeypatch.setattr(ffmpeg, "check_mp3", counter := Mock(wraps=ffmpeg.check_mp3))
    assert len(read(cuts)) == 4 and counter.call_count == 1
    put({"a.mp3": encoded("MP3")[:-1001]})
    with pytest.raises(sl.UtteranceError, match="truncated"):
        read(cuts)


def test_no_file_leaves_a_folder_unmentioned(caplog):
    m4a = by_ffmpeg("ipod", "aac")
    caplog.set_level("INFO")
    put({"f/a.wav": encoded("WAV"), "f/a.m4a": m4a, "f/b.m4a": m4a, "f/c.raw": "", "f/a.txt": "", "f/.d/e.wav": ""})
    with pytest.warns(sl.SpliceWarning, match=r"left out: a\.m4a, c\.raw\.$"):
        assert list(read("f")) == ["a", "b"]
    assert "not utterances: .d, a.txt" in caplog.text


def test_upsampling_is_announced_on_every_route():
    soundfile.write("narrow.wav", hiss(1), 8000)
    put({"wide.wav": encoded("WAV")})
    sl.fit("cmn", noisy="wide.wav", output="model")
    for job in (
        lambda: sl.apply("model", "narrow.wav", "out.ark"),
        lambda: read("narrow.wav", frontend=Fbank()),
        lambda: sl.mix("wide.wav", "narrow.wav", "pairs", clean_share=0),
        lambda: sl.CompensatedExtractor.from_model("model").extract(hiss(1), 8000),
    ):
        with pytest.warns(sl.SpliceWarning, match="upsampled from 8000 to 16000 Hz"):
            job()


@pytest.mark.parametrize(("rate", "option"), [(44100, "allow-upsample"), (8000, "allow-downsample")])
def test_a_config_may_forbid_resampling_and_a_model_remembers_that(rate, option):
    soundfile.write("own.wav", hiss(1, rate), rate)
    put({"other.wav": encoded("WAV"), "mfcc.conf": f"--sample-frequency={rate}\n--{option}=false"})
    sl.fit("cmn", noisy="own.wav", frontend="mfcc.conf", output="model")
    with pytest.raises(sl.UtteranceError, match=f"16000 Hz.*--{option}=false"):
        sl.apply("model", "other.wav", "out.ark")


def test_an_extractor_that_takes_any_rate_keeps_the_rate_that_it_was_fitted_at(monkeypatch):
    rates = []
    monkeypatch.setattr("splice_lhotse.features.lhotse_frontend._sampling_rate", lambda extractor: None)
    monkeypatch.setattr(Fbank, "extract", lambda self, samples, rate: rates.append(rate) or np.ones((5, 2)))
    soundfile.write("narrow.wav", hiss(1), 8000)
    put({"wide.wav": encoded("WAV")})
    sl.fit("cmn", noisy="narrow.wav", frontend=Fbank(), output="model")
    sl.apply("model", "wide.wav", "out.ark")
    assert set(rates) == {8000}


def test_lhotses_dither_is_seeded_and_no_device_is_stored():
    put({"a.wav": encoded("WAV")})
    before, frontend = torch.get_rng_state(), Fbank(FbankConfig(dither=0.01))
    np.testing.assert_array_equal(*(read("a.wav", frontend=frontend)["a"] for _ in range(2)))
    assert torch.equal(before, torch.get_rng_state())
    model = sl.fit("cmn", noisy="a.wav", frontend=frontend)
    assert "device" not in model.frontend["options"]
    model.frontend["options"]["device"] = "cuda"  # as earlier releases stored it
    assert sl.apply(model, "a.wav", "out.ark").done == 1
