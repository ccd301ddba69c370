"""One test set, kept in every layout, gives one result."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

import splice_lhotse as sl
from helpers import hiss, put, read, table
from splice_lhotse.plugin import Reader, Record

pytestmark = pytest.mark.usefixtures("here")

#: Each utterance's id, speaker, words and times in the long recording. Its length tells the recogniser which it is.
SET = [
    ("11-7-0", "11", "open the door, please", 0.5, 1.5),
    ("11-7-1", "11", 'say "yes" twice', 2.0, 3.25),
    ("22-8-0", "22", "close the window", 3.5, 5.0),
]
HEARD = {100: "open the door please", 125: "say yes", 150: "close a window now"}
LONG = hiss(5.5)


def wav(path, samples=LONG):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, 8000, "FLOAT" if str(path).endswith(".wav") else None)


def clips(pattern):
    for id, speaker, _, start, end in SET:
        wav(pattern.format(id=id, speaker=speaker, chapter=id[3]), LONG[int(start * 8000) : int(end * 8000)])


def lines(pattern, head="", only=""):
    rows = [
        pattern.format(
            **{"id": id, "speaker": speaker, "text": text, "start": start, "end": end, "duration": end - start},
            csv='"{}"'.format(text.replace('"', '""')),
            json=json.dumps(text),
            srt=f"00:00:{start:06.3f} --> 00:00:{end:06.3f}".replace(".", ","),
            vtt=f"00:{start:06.3f} --> 00:{end:06.3f}",
        )
        for id, speaker, text, start, end in SET
        if id.startswith(only)
    ]
    return head + "\n".join(rows) + "\n"


#: For each table of whole clips: where the clips are, and the table.
OF_CLIPS = {
    "metadata.csv": ("data", lines("data/{id}.wav,{csv},{speaker}", "file_name,transcription,speaker_id\n")),
    "metadata.jsonl": (".", lines('{{"file_name": "{id}.wav", "text": {json}, "speaker": {speaker}}}')),
    "nemo.json": (
        "x",
        lines('{{"audio_filepath": "set/x/{id}.wav", "duration": 1, "text": {json}, "speaker": "{speaker}"}}'),
    ),
    "data.list": ("x", lines('{{"key": "{id}", "wav": "x/{id}.wav", "txt": {json}, "spk": "{speaker}"}}')),
    "test.tsv": ("clips", lines("{speaker}\t{id}.wav\t{text}\t2\t", "client_id\tpath\tsentence\tup_votes\tage\n")),
    "excel.csv": (
        ".",
        lines("{id};{speaker};{csv};3,2\r\n;;;\r", "\ufeffMy set;;;\r\nFile Name;SPEAKER;Text;Size\r\n"),
    ),
    "windows.csv": ("x", lines("x\\{id}.wav, {csv}, {speaker}", "path, text, speaker\n")),
    "originals.csv": (".", lines("{id}.wav,{start},{end},{speaker},{csv}", "file,start,end,speaker,text\n")),
    "ljspeech.csv": ("wavs", lines("{id}|{text}|{text}")),
    "bare.csv": (".", lines("{id}.wav,{csv}")),
}
OF_LONG = {
    "talk.srt": lines("7\n{srt}\n<i>{text}</i>\n"),
    "talk.vtt": lines("a-1\n{vtt} align:start\n<v {speaker}>{text}</v>\n\nNOTE check\n", "WEBVTT\nKind: captions\n\n"),
    "talk.stm": lines("talk 1 {speaker} {start} {end} <o,f0,male> {text}", ";; labels\n")
    + "talk 1 x 5.0 5.5 ignore_time_segment_in_scoring\n",
    "talk.txt": lines("{start}\t{end}\t{text}"),
    "parts.csv": lines("talk.wav,{start},{end},{speaker},{csv}", "file,start,end,speaker,text\n"),
    "parts.json": lines('{{"audio_filepath": "talk.wav", "offset": {start}, "duration": {duration}, "text": {json}}}'),
}


def check(source, text=None, speakers=True):
    report = sl.evaluate({"none": None}, source, text=text, recogniser=lambda features: HEARD[len(features)])
    assert [score.reference for score in report.scores] == [row[2] for row in SET]
    assert (report.total("none").errors, report.total("none").words) == (3, 10)
    if speakers:
        if text:
            sl.apply(None, source, "out", text=text)
        assert [utterance.speaker for utterance in sl.read("out" if text else source)] == ["11", "11", "22"]


@pytest.mark.filterwarnings("error::splice_lhotse.SpliceWarning")
@pytest.mark.parametrize("name", OF_CLIPS)
def test_a_table_of_clips_is_a_source_or_their_transcripts(name):
    folder, content = OF_CLIPS[name]
    clips(f"set/{folder}/{{id}}.wav")
    put({f"set/{name}": content})
    speakers = name not in ("ljspeech.csv", "bare.csv")
    check(f"set/{name}", speakers=speakers)
    check("set", f"set/{name}", speakers)
    if name.startswith("metadata"):
        check("set")


@pytest.mark.filterwarnings("ignore:Kaldi needs")
@pytest.mark.parametrize("name", OF_LONG)
def test_a_long_recording_is_cut_at_the_times_of_its_transcript(name):
    wav("set/talk.wav")
    put({f"set/{name}": OF_LONG[name]})
    speakers = name in ("talk.vtt", "talk.stm", "parts.csv")
    sources = [] if name.endswith(".txt") else [f"set/{name}"]
    for source in sources + (["set", "set/talk.wav"] if name.startswith("talk") else []):
        check(source, speakers=speakers)
    check("set/talk.wav", f"set/{name}", speakers)
    clips("clips/{id}.wav")
    cut = read(sources[0] if sources else "set")
    assert list(cut) == ["talk-0000050-0000150", "talk-0000200-0000325", "talk-0000350-0000500"]
    for ours, theirs in zip(cut.values(), read("clips").values(), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_librispeech():
    clips("set/{speaker}/{chapter}/{id}.flac")
    put(
        {f"set/{own}/{own.replace('/', '-')}.trans.txt": lines("{id} {text}", only=own[:2]) for own in ("11/7", "22/8")}
    )
    check("set")
    clips("flat/{id}.wav")
    check("flat", "set")


def test_librispeech_itself(shared):
    for utterance in sl.read(shared / "librispeech/test-clean/5683/32865"):
        own = table(shared / "librispeech/test-clean/5683/32865/5683-32865.trans.txt")
        assert (utterance.text, utterance.speaker) == (own[utterance.id], "5683")


@pytest.mark.parametrize("folder", ["set/wav", "set/txt"])
def test_a_text_file_for_each_recording(folder):
    clips("set/wav/{speaker}/{id}.wav")
    put({f"{folder}/{speaker}/{id}.txt": text.replace(" ", "\n", 1) for id, speaker, text, *_ in SET})
    check("set", speakers=False)
    check("set/wav", folder, speakers=False)


def test_an_stm_file_labels_the_segments_of_a_data_directory():
    wav("talk.wav")
    put({"d/wav.scp": "r talk.wav", "d/segments": lines("{id} r {start} {end}"), "d/stm": OF_LONG["talk.stm"]})
    check("d", "d/stm")


def test_each_side_of_a_call_has_its_own_channel():
    wav("call.wav", np.stack([LONG, LONG[::-1]], axis=1))
    wav("b.wav", LONG[::-1][:8000])
    put({"call.stm": "call A anna 0 1.0 yes\ncall B bert 0 1.0 no\n"})
    first, second = sl.read("call.wav")
    assert [(side.speaker, side.text) for side in (first, second)] == [("anna", "yes"), ("bert", "no")]
    np.testing.assert_array_equal(second.features, read("b.wav")["b"])


@pytest.mark.parametrize("subtitled", [["far"], ["near"], ["far", "near"]])
def test_pairs_stay_pairs_whichever_side_has_subtitles(subtitled):
    wav("far/talk.wav", LONG / 2)
    wav("near/talk.wav")
    whole = sl.evaluate({"none": None}, "far", clean="near").total("none").distance
    put({f"{side}/talk.srt": OF_LONG["talk.srt"] for side in subtitled})
    report = sl.evaluate({"none": None}, "far", clean="near")
    assert len(report.scores) == (3 if "far" in subtitled else 1)
    assert report.total("none").distance == pytest.approx(whole, rel=0.01)


def test_a_recording_stays_whole_where_it_is_written_again_or_has_other_transcripts():
    wav("set/talk.wav")
    put({"set/talk.en.srt": OF_LONG["talk.srt"]})
    assert len(read("set")) == 3
    sl.apply(None, "set", "wav:out")
    assert table(Path("out/text")) == {"talk": " ".join(row[2] for row in SET)}
    assert soundfile.info("out/talk.wav").frames == len(LONG)
    assert [cut.duration for cut in sl.mix("set", "set", "mixed", snr=[5]).noisy] == [5.5]
    report = sl.evaluate({"none": None}, "set", text={"talk": "hello"}, recogniser=lambda features: "hello")
    assert [score.reference for score in report.scores] == ["hello"]


@pytest.mark.parametrize("name", ["a.txt", "a.srt", "metadata.csv"])
def test_a_damaged_transcript_that_nobody_named_does_not_stop_the_audio(name):
    wav("set/a.wav")
    put({f"set/{name}": b"caf\xe9"})
    with pytest.warns(sl.SpliceWarning, match=f"{name} are not used.*not UTF-8"):
        assert list(read("set")) == ["a"]


def test_a_table_takes_the_files_beside_it_and_names_those_that_are_missing():
    wav("set/a.wav", LONG[:8000])
    wav("a.wav")
    put({"set/list.csv": "file,text\na.wav,yes\ngone.wav,no\n"})
    with pytest.raises(sl.UtteranceError, match=r"list\.csv.*no recording 'gone\.wav'"):
        read("set/list.csv")
    assert {id: len(features) for id, features in read("set/list.csv", skip_bad=True).items()} == {"a": 100}


class Scenes(Reader):
    name = "scenes"

    def accepts(self, path):
        return path.suffix == ".scenes"

    def read(self, path):
        for line in path.read_text().splitlines():
            speaker, start, end, text = line.split("/")
            yield Record("talk.wav", text, speaker, start=float(start), end=float(end))


@pytest.mark.filterwarnings("ignore:Kaldi needs")
def test_a_plugin_adds_a_layout(register):
    register(Scenes)
    wav("set/talk.wav")
    put(dict.fromkeys(["set/a.scenes", "set/other"], lines("{speaker}/{start}/{end}/{text}")) | {"bad.scenes": "x"})
    check("set/a.scenes")
    check("scenes:set/other")
    check("set/talk.wav", "set/a.scenes")
    with pytest.raises(sl.DataError, match=r"scenes failed on bad\.scenes"):
        read("bad.scenes")
    register(type("Acts", (Scenes,), {"name": "acts"}))
    with pytest.raises(sl.PluginError, match="scenes and acts both accept"):
        read("set/a.scenes")
