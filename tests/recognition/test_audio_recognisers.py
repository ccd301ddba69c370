"""Recognisers that take audio. The one here hears a tone's pitch, and a loud hum fools it."""

import sys

import numpy as np
import pytest
import soundfile
from lhotse import CutSet

import splice_lhotse as sl
from helpers import cut_of, hiss
from splice_lhotse.plugin import Recogniser
from splice_lhotse.testing import check_recogniser

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")]

RATE, PITCHES, HUM = 16000, {"low": 700, "middle": 1300, "high": 2500}, 4500
PIPELINE = "splice(components=1, transform=bias)"
SCRIPT = f"""
import sys, wave, numpy
for id, path in map(str.split, sys.stdin):
    with wave.open(path) as file:
        samples, rate = numpy.frombuffer(file.readframes(-1), "<i2"), file.getframerate()
    pitch = abs(numpy.fft.rfft(samples, rate)).argmax()
    print(id, *(word for word, hertz in {PITCHES}.items() if abs(hertz - pitch) < 50))
"""


def pitch_of(samples, rate):
    pitch = np.abs(np.fft.rfft(samples, rate)).argmax()
    return " ".join(word for word, hertz in PITCHES.items() if abs(hertz - pitch) < 50)


@pytest.fixture
def tones():
    time, sides = np.arange(RATE // 2) / RATE, {"noisy": [], "clean": []}
    for number in range(60):
        word = list(PITCHES)[number % 3]
        clean = 0.1 * np.sin(2 * np.pi * PITCHES[word] * time) + hiss(0.5, RATE, number) / 20
        for side, samples in {"clean": clean, "noisy": clean + 0.3 * np.sin(2 * np.pi * HUM * time)}.items():
            cut = cut_of(f"{side}{number}", samples, RATE).with_id(f"u{number}")
            cut.supervisions[0].text, cut.supervisions[0].speaker = word, f"s{number % 5}"
            sides[side].append(cut)
    return {side: CutSet(cuts) for side, cuts in sides.items()}


@pytest.mark.parametrize("transcribed", [True, False])
def test_a_function_that_takes_audio_judges_a_fit(tones, transcribed):
    for cut in () if transcribed else (*tones["noisy"], *tones["clean"]):
        cut.supervisions[0].text = None
    model = sl.fit(PIPELINE, **tones, recogniser=pitch_of, recogniser_takes="audio")
    (row,) = model.training["choice"]["candidates"]
    assert (row["without"], row["rate"], row["clean"]["rate"], model.dim) == (100, 0, 0, 80)


def test_a_command_reads_a_wav_scp_and_the_report_plays_the_example(tones, tmp_path):
    (tmp_path / "hear.py").write_text(SCRIPT)
    model = sl.fit(PIPELINE, **tones, frontend={"options": {"feature_type": "kaldi-fbank"}})
    options = {"recogniser": f"command:{sys.executable} hear.py", "recogniser_takes": "audio", "clean": tones["clean"]}
    report = sl.evaluate({"none": None, "m": model}, tones["noisy"], **options)
    assert [report.total(name).wer for name in ("none", "m")] == [100, 0]
    heard = {title: pitch_of(*sound) for title, sound in report.sounds.items()}
    assert heard == {"clean": "low", "noisy": "", "compensated: m": "low"}
    report.write("report")
    assert (tmp_path / "report/report.html").read_text().count("data:audio/wav;base64,UklGR") == 3


def test_a_plugin_may_take_audio_alone(tones, register):
    @register
    class Pitch(Recogniser):
        name, takes = "pitch", "audio"

        def transcribe_audio(self, audio):
            return [(id, pitch_of(*sound)) for id, sound in audio.items()]

    check_recogniser("pitch")
    assert sl.evaluate({"none": None}, tones["clean"], recogniser="pitch").total("none").wer == 0
    with pytest.raises(sl.RecogniserError, match="takes no features"):
        sl.evaluate({"none": None}, tones["clean"], recogniser="pitch", recogniser_takes="features")
    with pytest.raises(sl.DataError, match="takes audio, and there are only features"):
        sl.evaluate({"none": None}, {"u": np.ones((9, 80))}, text={"u": "low"}, recogniser="pitch")


def test_a_piece_of_a_long_recording_is_heard_from_its_own_place():
    from splice_lhotse.audio.files import Clip
    from splice_lhotse.features.opening import open_frontend
    from splice_lhotse.files.places import Place
    from splice_lhotse.models.sound import Resynthesiser
    from splice_lhotse.recognition.hearing import sound_of
    from splice_lhotse.utterances.utterance import Sound

    soundfile.write("u.wav", samples := hiss(3, RATE), RATE, "FLOAT")
    resynthesiser = Resynthesiser.of(open_frontend({"options": {"feature_type": "kaldi-fbank"}}), 80, RATE)
    piece = sl.plugin.Utterance("u", np.ones((280, 80)), sound=Sound(Clip(Place("u.wav")), 20)).pieces(140)[1]
    np.testing.assert_array_equal(
        sound_of(resynthesiser, sl.plugin.Pipeline(), piece, piece.features)[0], samples[160 * 160 :]
    )
