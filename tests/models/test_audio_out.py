import tracemalloc
from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import signal

import splice_lhotse as sl
from helpers import cut_of, hiss, put, table, validate_data_dir
from splice_lhotse.features.opening import open_frontend
from splice_lhotse.models.feature_stream import FeatureStream
from splice_lhotse.plugin import Layout

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")]

BIAS = "splice(components=1, transform=bias)"
KALDI = {"library": "kaldi", "kind": "fbank", "options": {"num-mel-bins": 40, "dither": 0.0, "use-energy": True}}
FRONTENDS = {
    "Lhotse": lhotse.Fbank(),
    "cepstra": lhotse.Mfcc(lhotse.MfccConfig(num_ceps=23)),
    "Kaldi": KALDI,
    "Whisper": lhotse.WhisperFbank(),
}


def fitted(pipeline, change, frontend=FRONTENDS["Lhotse"]):
    """A model of a change that turns the noisy side into the clean one."""
    noisy = hiss(3, 16000)
    sides = [
        lhotse.CutSet([cut_of(name, samples, 16000).with_id("u")])
        for name, samples in (("y", noisy), ("x", change(noisy)))
    ]
    return sl.fit(pipeline, noisy=sides[0], clean=sides[1], frontend=frontend, align=False)


def muffled(samples):
    return signal.lfilter([0.3], [1, -0.7], samples).astype(np.float32)


@pytest.mark.parametrize("rate", [8000, 16000, 22050, 44100])
@pytest.mark.parametrize("length", [0, 1, 300, 20001])
def test_a_model_that_changes_nothing_returns_the_very_samples(rate, length):
    model, samples = (
        sl.Model(sl.plugin.Pipeline(), 80, open_frontend(lhotse.Fbank()).describe()),
        hiss(3, rate)[:length],
    )
    np.testing.assert_array_equal(model.apply_audio(samples, rate), samples)


@pytest.mark.parametrize("frontend", FRONTENDS)
def test_the_audio_gets_the_frequency_response_that_splice_learned(frontend):
    model = fitted(BIAS, muffled, FRONTENDS[frontend])
    for rate in (16000, 22050):
        samples = hiss(2, rate, seed=1)
        (hertz, before), (_, after) = (
            signal.welch(audio, rate) for audio in (samples, model.apply_audio(samples, rate))
        )
        within = (hertz > 200) & (hertz < 7000)
        expected = np.abs(signal.freqz([0.3], [1, -0.7], hertz[within], fs=16000)[1])
        np.testing.assert_allclose(np.sqrt(after / before)[within], expected, rtol=0.05)


@pytest.mark.parametrize("frontend", ["Lhotse", "Kaldi", "Whisper"])
def test_each_frames_gain_lands_on_its_own_moment(frontend, register):
    @register
    class Loud(sl.plugin.Mapping):
        name = "only-loud"

        def apply(self, utterance):
            level = utterance.features.mean(axis=1, keepdims=True)
            return utterance.features - np.ptp(level) * (level < (level.max() + level.min()) / 2)

    model, rate = fitted("only-loud", np.copy, FRONTENDS[frontend]), 22050
    samples = hiss(45, rate) / 10  # long enough for the frames and the windows to drift apart, and for two blocks
    samples[43 * rate : 44 * rate] *= 3
    kept = np.abs(model.apply_audio(samples, rate)) / (np.abs(samples) + 1e-9)
    loud = np.flatnonzero(signal.medfilt(kept[42 * rate :], 201) > 0.7) / rate
    assert (loud[0] + loud[-1]) / 2 == pytest.approx(1.5, abs=0.006) and loud[-1] - loud[0] == pytest.approx(
        1, abs=0.04
    )


def test_normalisers_leave_the_audio_at_its_level_unless_they_name_one():
    samples = hiss(2, 16000, seed=1)
    np.testing.assert_allclose(fitted("mvn", muffled).apply_audio(samples, 16000), samples, atol=1e-5)
    shifted = fitted("cmn(level=clean)", lambda audio: audio / 4).apply_audio(samples, 16000)
    assert shifted.std() == pytest.approx(samples.std() / 4, rel=0.03)


@pytest.mark.parametrize("pipeline", ["cmn(per=speaker)", "auto(smooth(cmn(per=speaker)))", "cmn(window=600)"])
def test_a_normaliser_is_undone_with_the_statistics_that_it_used(pipeline):
    samples = hiss(1, 16000)
    cuts = lhotse.CutSet([cut_of("soft", samples / 2, 16000), cut_of("loud", samples, 16000)])
    sl.apply(fitted(pipeline, lambda audio: audio / 4), cuts, "wav:out")
    np.testing.assert_allclose(soundfile.read("out/loud.wav")[0], samples, atol=1e-4)


@settings(max_examples=8)
@given(sizes=st.lists(st.integers(0, 3000), max_size=10), rate=st.sampled_from([8000, 16000, 22050]))
@example(sizes=[1] * 5 + [160] * 40, rate=16000)
def test_a_stream_of_audio_gives_the_samples_of_the_whole_on_time(audio_model, sizes, rate):
    samples, stream, outputs = hiss(4, rate)[: sum(sizes)], audio_model.stream_audio(rate), []
    for size, end in zip(sizes, np.cumsum(sizes), strict=True):
        outputs.append(stream.push(samples[end - size : end]))
        assert end - sum(map(len, outputs)) <= stream.latency * rate
    np.testing.assert_allclose(
        np.concatenate([*outputs, stream.finish()]), audio_model.apply_audio(samples, rate), atol=1e-4
    )


@pytest.fixture(scope="module")
def audio_model(mixed):
    return sl.fit("nmn(splice(components=4))", noisy=mixed.noisy, clean=mixed.clean)


@pytest.mark.parametrize("frontend", ["Lhotse", "Kaldi"])
@pytest.mark.parametrize("rate", [11025, 16000, 48000])
def test_features_of_chunks_are_those_of_the_whole(frontend, rate):
    opened, samples = open_frontend(FRONTENDS[frontend]), hiss(1, rate)
    whole = opened.compute(samples, rate)
    stream = FeatureStream(opened, Layout.of_frontend(opened.describe(), whole.shape[1]).filterbank, rate)
    parts = [*map(stream.push, np.array_split(samples, 37)), stream.finish()]
    np.testing.assert_allclose(np.concatenate([part for part in parts if len(part)]), whole, atol=2e-3)


def test_bad_audio_and_unknown_features_are_refused_with_a_remedy(audio_model, model_file):
    for samples, message in [(np.ones(900, np.int16), "32768"), (np.ones((900, 2)), "one channel"), ([np.nan], "NaN")]:
        with pytest.raises(sl.DataError, match=message):
            audio_model.apply_audio(samples, 8000)
    with pytest.raises(sl.DataError, match="whole number of Hz"):
        audio_model.apply_audio(hiss(1), 16)
    with pytest.raises(sl.ModelError, match="--frontend"):
        sl.load(model_file).apply_audio(hiss(1), 8000)
    assert sl.load(model_file, frontend=audio_model.frontend).apply_audio(np.stack([hiss(1)] * 2), 8000).shape == (
        2,
        8000,
    )


def test_a_data_directory_with_segments_becomes_one_of_recordings(audio_model):
    samples = (hiss(3) * 32768).astype(np.int16)
    soundfile.write("r.wav", samples, 8000)
    rows = {
        "wav.scp": "r r.wav\n",
        "segments": "a r 0.5 1.5\nb r 2 3\n",
        "utt2spk": "a s\nb s\n",
        "spk2gender": "s f\n",
    }
    put({f"in/{name}": text for name, text in (rows | {"text": "a one\nb two\n", "stm": "r 1 s 0 1 one\n"}).items()})
    with pytest.warns(sl.SpliceWarning, match="left out: segments, stm"):
        sl.apply(None, "in", "wav:same")
    np.testing.assert_array_equal(soundfile.read("same/a.wav", dtype="int16")[0], samples[4000:12000])
    sl.apply(audio_model, "in", "wav:out", jobs=2)
    assert table(Path("out/wav.scp")) == {id: str(Path(f"out/{id}.wav").resolve()) for id in "ab"}
    assert table(Path("out/text")) == {"a": "one", "b": "two"} and table(Path("out/spk2gender")) == {"s": "f"}
    validate_data_dir(Path("out"))
    expected = audio_model.apply_audio(samples[16000:] / 32768, 8000)
    np.testing.assert_allclose(soundfile.read("out/b.wav")[0], expected, atol=1e-4)


@pytest.mark.filterwarnings("error::splice_lhotse.SpliceWarning")
def test_the_folder_serves_as_a_data_directory_without_complaint():
    soundfile.write("u.wav", hiss(1), 8000)
    sl.apply(None, "u.wav", "wav:out")
    sl.apply(None, "out", "features")
    assert table(Path("features/wav.scp")) == table(Path("out/wav.scp"))


def test_audio_that_would_clip_is_lowered_and_named():
    model, samples = fitted(BIAS, lambda audio: 8 * audio), hiss(1, 16000)
    soundfile.write("loud.wav", samples, 16000)
    with pytest.warns(sl.SpliceWarning, match=r"would have clipped.*loud"):
        sl.apply(model, "loud.wav", "wav:out")
    np.testing.assert_allclose(soundfile.read("out/loud.wav")[0], samples / np.abs(samples).max(), atol=1e-3)


def test_cuts_come_out_as_cuts_with_recordings_and_their_padding(audio_model):
    cut = cut_of("u", hiss(2)).truncate(offset=0.5, preserve_id=True)
    sl.apply(audio_model, lhotse.CutSet([cut.pad(duration=2, direction="left", preserve_id=True)]), "wav:out")
    (written,) = lhotse.CutSet.from_file("out/cuts.jsonl.gz")
    assert (written.id, written.duration, written.supervisions[0].text) == ("u", 2, "u")
    expected = np.pad(audio_model.apply_audio(cut.load_audio()[0], 8000), (4000, 0))
    np.testing.assert_allclose(written.load_audio()[0], expected, atol=1e-4)


def test_a_pipeline_that_pools_speakers_sees_them_whole():
    model, samples = fitted("cmn(per=utterance, level=clean)", np.copy), hiss(1, 16000)
    model.pipeline.stages[0].per = "speaker"
    cuts = lhotse.CutSet([cut_of("soft", samples / 2, 16000), cut_of("loud", samples * 2, 16000)])
    sl.apply(model, cuts, "wav:out")
    assert soundfile.read("out/loud.wav")[0].std() == pytest.approx(2 * samples.std(), rel=0.05)


def test_a_bad_recording_is_skipped_and_leaves_no_file(audio_model):
    Path("in").mkdir()
    soundfile.write("in/good.wav", hiss(1), 8000)
    soundfile.write("in/bad.wav", np.append(hiss(140), np.nan), 8000, "FLOAT")
    with pytest.raises(sl.UtteranceError, match=r"utterance bad.*NaN"):
        sl.apply(audio_model, "in", "wav:out")
    assert not Path("out").exists()
    assert [id for id, _ in sl.apply(audio_model, "in", "wav:out", skip_bad=True).skipped] == ["bad"]
    assert [path.name for path in Path("out").glob("*wav")] == ["good.wav"] and not list(Path("out").glob(".unn*"))
    with pytest.raises(sl.OutputError):
        sl.apply(audio_model, "out", "wav:out")
    with pytest.raises(sl.DataError, match="takes audio"):
        sl.apply(audio_model, {"u": np.ones((9, 13))}, "wav:other")


def test_a_kaldi_config_leaves_out_only_the_recordings_that_it_should():
    put({"fbank.conf": "--num-mel-bins=40\n--min-duration=0.6\n--allow-upsample=false\n"})
    Path("in").mkdir()
    for name, seconds, rate in [("good", 1, 16000), ("narrow", 1, 8000), ("short", 0.3, 16000)]:
        soundfile.write(f"in/{name}.wav", hiss(seconds, rate), rate)
    skipped = dict(sl.apply("builtin:speech", "in", "wav:out", frontend="fbank.conf", skip_bad=True).skipped)
    assert "utterance narrow: the audio has 8000 Hz" in skipped["narrow"] and "--min-duration" in skipped["short"]
    assert [path.name for path in Path("out").glob("*.wav")] == ["good.wav"]


def test_a_long_recording_is_never_held_whole(monkeypatch):
    for name, value in {"audio.decoding.BLOCK": 1 << 14, "audio.encoding.IN_MEMORY": 1 << 14}.items():
        monkeypatch.setattr(f"splice_lhotse.{name}", value)
    model = fitted(BIAS, muffled, KALDI)
    soundfile.write("long.wav", samples := hiss(100, 16000), 16000)
    tracemalloc.start()
    sl.apply(model, "long.wav", "wav:out")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < samples.nbytes / 2
    np.testing.assert_allclose(soundfile.read("out/long.wav")[0], model.apply_audio(samples, 16000), atol=2e-4)


def test_the_audio_transform_survives_a_manifest_and_notices_another_model(audio_model):
    audio_model.save("m")
    cut = cut_of("u", hiss(2)).truncate(offset=0.5)
    sl.CompensateAudio("m")(lhotse.CutSet([cut.pad(duration=2)])).to_file("cuts.jsonl")
    (loaded,) = lhotse.CutSet.from_file("cuts.jsonl")
    np.testing.assert_allclose(
        loaded.load_audio()[:, :12000], audio_model.apply_audio(cut.load_audio(), 8000), atol=1e-6
    )
    with pytest.raises(sl.ModelError, match="has changed"):
        sl.CompensateAudio("m", "0" * 64)(cut.load_audio(), 8000)
    with pytest.raises(sl.DataError, match="mixture"):
        list(sl.CompensateAudio("m")(lhotse.CutSet([cut.mix(cut)])))


def test_the_audio_transform_keeps_its_rate_when_the_cuts_are_resampled(audio_model):
    audio_model.save("m")
    cut = cut_of("u", hiss(1))
    sl.CompensateAudio("m")(lhotse.CutSet([cut])).resample(16000).to_file("cuts.jsonl")
    expected = cut_of("x", audio_model.apply_audio(cut.load_audio()[0], 8000)).resample(16000)
    np.testing.assert_allclose(lhotse.CutSet.from_file("cuts.jsonl")[0].load_audio(), expected.load_audio(), atol=1e-5)


def test_the_audio_transform_refuses_a_model_of_unknown_features_at_once(model_file):
    with pytest.raises(sl.ModelError, match="stored features"):
        sl.CompensateAudio(model_file)


def test_the_filterbanks_are_those_of_librosa_and_of_lhotse():
    import librosa

    theirs = librosa.filters.mel(sr=16000, n_fft=400, n_mels=80).T
    np.testing.assert_allclose(Layout.whisper(80).filterbank.weights(np.arange(201) * 40.0), theirs, atol=1e-6)
    ours = Layout.of_frontend(open_frontend(lhotse.Fbank()).describe(), 80).filterbank
    levels = np.log(np.exp(lhotse.Fbank().extract(hiss(30, 16000), 16000)).mean(axis=0))
    assert np.ptp((levels - ours.white)[8:]) < 0.3


@pytest.mark.parametrize("other", [Layout.whisper(80), Layout.whisper(128), Layout.whisper(23)], ids=str)
def test_one_front_ends_bands_convert_to_anothers(other):
    own, hertz = sl.plugin.Filterbank(), np.arange(8000.0)
    spectrum = np.exp(2 * np.cos(np.log1p(hertz / 700) * 3))
    matrix, offsets = other.filterbank.conversion(own)
    converted = np.log(spectrum @ other.filterbank.weights(hertz)) @ matrix + offsets
    assert np.ptp((converted - np.log(spectrum @ own.weights(hertz)))[5:-3]) < 0.35
