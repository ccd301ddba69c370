"""How a table is read, and how its names find their recordings."""

import csv
import html
import io
import json
from pathlib import Path

import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import splice_lhotse as sl
from helpers import hiss, put
from splice_lhotse.core.source import ReadOptions
from splice_lhotse.inputs.sources import open_source
from splice_lhotse.readers.document import Document
from splice_lhotse.readers.transcripts import records_of

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("error::splice_lhotse.SpliceWarning")]
FEATURES = {"a": [[0.0]], "b": [[1.0]]}


def folder(*names):
    for name in names:
        Path("test", name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(Path("test", name), hiss(0.1), 8000)
    return "test"


def texts(source, content, name="words.txt"):
    put({name: content})
    entries = list(open_source(source, ReadOptions(), text=name).entries)
    for entry in entries:
        entry.read()
    return [entry.text for entry in entries]


def parsed(name, content):
    lines = [(number, line) for number, line in enumerate(io.StringIO(content, None), 1) if line.strip()]
    return records_of(Document(name, lines))


@pytest.mark.parametrize(
    ("file", "line"),
    [
        ("a.wav", "a.WAV hello"),
        ("a.wav", "a.mp3: hello"),
        ("a.wav", "a.wav,hello"),
        ("a.wav", "\u200ea hello"),
        ("a.wav", "a\u3000hello"),
        ("a.1.wav", "a.1 hello"),
        ("x/a.wav", "a hello"),
        ("x/a.wav", "x-a hello"),
        ("x/a.wav", "./test/x/a.wav hello"),
        ("x/a.wav", "C:\\old place\\x\\a.wav hello"),
        ("New Recording 1.wav", "New Recording 1\thello"),
        ("New Recording 1.wav", "New Recording 1.wav hello"),
        ("Jose\u0301.wav", "Jos\u00e9 hello"),
        ("Jos\u00e9/a.wav", "Jose\u0301/a.wav hello"),
    ],
)
def test_a_name_finds_its_recording(file, line):
    assert texts(folder(file), line) == ["hello"]


def test_equal_file_names_are_told_apart_by_their_folders():
    source = folder("1.wav", "anna/1.wav", "bert/1.wav")
    assert texts(source, "/old/bert/1.wav c\nanna/1.wav b\n1 a") == ["a", "b", "c"]
    assert texts({"anna-1": [[0.0]], "bert-1": [[0.0]]}, "/old/bert/1.wav c\nanna/1.wav b") == ["b", "c"]


def test_a_doubtful_name_is_given_to_nobody():
    source = folder("anna/1.wav", "bert/1.wav", "bert/2.wav")
    with pytest.raises(sl.DataError, match=r"not clear whether the input's anna-1 .* is its 1\.wav"):
        texts(source, "1.wav hello")
    with pytest.warns(sl.SpliceWarning, match="fits only some"):
        assert texts(source, "anna/1.wav a\nanna/2.wav b") == ["a", None, None]


@pytest.mark.parametrize("count", [1, 150])
def test_a_table_that_fits_nothing_shows_a_name_from_each_side(count):
    put({"words.txt": "x1 hello"})
    test = {f"u{number}": [[0.0]] for number in range(count)}
    with pytest.raises(sl.DataError, match=r"words\.txt names none.*'x1', and the input has u0"):
        sl.evaluate({"none": None}, test, text="words.txt", recogniser=lambda features: "hello")
    with pytest.warns(sl.SpliceWarning, match="names none"):
        assert sl.apply(None, test, "out.ark", text="words.txt").done == count


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("text", "a one\ttwo\nb three"),
        ("text", "a\tone\ttwo\nb\tthree"),
        ("text", "id\tspeaker\ttext\tnote\na\tanna\tone two\tloud\nb\tbert\tthree"),
        ("text", "id speaker text\na anna one two\nb bert three"),
        ("text", "a 1 anna 0.00 1.00 { one / won } two\nb 1 bert 0 1.5 three"),
        ("t.tsv", '"a"\t"one two"\n"b"\t"three"'),
        ("t.csv", "a one two\nb three"),
        ("t.csv", 'sep=;\nID;Text\na;"one\ntwo"\nID;Text\nb;three;;'),
        ("t.csv", "id,file,text\nb,a.wav,one two\na,b.wav,three"),
        ("t.trn", "<s> one two </s> (a)\nthree (b)"),
        ("t.json", '{\n"a": "one two",\n"b": "three"\n}'),
        ("t.json", '[{"id": "a", "text": "one two"}, {"id": "b", "text": "three", "pred_text": "tree"}]'),
        ("t.jsonl", '{"id":"a","recording_id":"r","start":1,"duration":2,"text":"one two"}\n{"id":"b","text":"three"}'),
    ],
)
def test_only_the_words_are_read(name, content):
    assert [" ".join(text.split()) for text in texts(FEATURES, content, name)] == ["one two", "three"]


def test_common_voice_keeps_its_quotation_marks():
    content = 'path\tsentence\tage\na.mp3\t"Well, no.\t\nb.mp3\tHe left."\t\n'
    assert texts(FEATURES, content, "test.tsv") == ['"Well, no.', 'He left."']


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.tsv", "a\tanna\tone", "line 1 has 3 cells.*no header"),
        ("t.txt", "a\tanna\tone two\nb\tbert\tthree", "line 1 has 3 cells.*no header"),
        ("t.txt", "a.wav|one two|anna", "line 1 has 3 cells.*no header"),
        ("t.csv", "file,text\na,one, two", "line 2 has 3 cells, and the header 2"),
        ("t.csv", 'file,text\na,"one\nb,two', "line 2: its quotes do not pair up"),
        ("t.csv", "file,speaker,satz\na,anna,eins", "no text column"),
        ("t.csv", "file,text\na,one\na,two", "a is there twice"),
        ("t.txt", "a 1 0.00 0.50 one", "CTM format"),
        ("t.stm", "a 1 anna 2.0 1.0 one", "line 1: expected a start and a later end"),
        ("t.jsonl", '{"id": "a", "text": [{"word": "one"}]}', "line 1: its `text` is not a string"),
        ("a.srt", "1\n0:0:0,0 --> 0:0:1,0\none\n\n2\n0:0:1,0 -> 0:0:2,0\ntwo", "line 5: the cue at '2' has no valid"),
    ],
)
def test_what_could_be_misread_is_refused(name, content, message):
    with pytest.raises(sl.DataError, match=f"{name}.*{message}"):
        texts({"a": [[0.0]]}, content, name)


@pytest.mark.parametrize("content", ["a one\nand two\nb three", "id\ttext\na\tone\nand 2\nb\tthree"])
def test_a_wrapped_line_gets_a_warning_and_a_larger_table_does_not(content):
    with pytest.warns(sl.SpliceWarning, match="continues the line of a"):
        texts(FEATURES, content)
    assert texts(FEATURES, "a one\nc7 two\nb three") == ["one", "three"]
    assert sl.apply(None, FEATURES, "out.ark", text={"a": "one", "b": "two", "c": "three"}).done == 2


def test_the_transcript_of_a_single_recording_need_not_name_it():
    source = f"{folder('talk.wav')}/talk.wav"
    assert texts(source, "good morning\nto all", "talk.txt") == ["good morning to all"]
    assert texts(source, "talk good morning", "talk.txt") == ["good morning"]
    assert texts(source, "00:00:00,000 --> 00:00:00,100\nhello", "captions.srt") == ["hello"]


def test_speakers_and_environments_come_from_the_same_tables():
    put({"t.csv": "id,text,speaker,condition\na,x,anna,car\nb,y,bert,pub", "utt2spk": "a.wav carl\nb.wav dora"})
    entries = open_source(FEATURES, ReadOptions(), speaker="t.csv", environment="t.csv").entries
    assert [(entry.text, entry.speaker, entry.environment) for entry in entries][1] == (None, "bert", "pub")
    entries = open_source(FEATURES, ReadOptions(), text="t.csv", speaker="utt2spk").entries
    assert [entry.speaker for entry in entries] == ["carl", "dora"]


SENTENCES = st.lists(
    st.text("ab é語,;|\"'<>&-1", min_size=1).map(lambda text: " ".join(["w", *text.split()])), min_size=1
)


@given(SENTENCES, st.sampled_from(",;\t"), st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
def test_what_other_libraries_write_is_read_back(sentences, delimiter, quoting):
    rows = [{"file": f"{number}.wav", "text": text, "note": "x y"} for number, text in enumerate(sentences)]
    writer = csv.DictWriter(sheet := io.StringIO(), list(rows[0]), delimiter=delimiter, quoting=quoting)
    writer.writeheader()
    writer.writerows(rows)
    cues = [f"00:{number:02}.000 --> 00:{number:02}.500\n{html.escape(text)}" for number, text in enumerate(sentences)]
    files = {"t.csv": sheet.getvalue(), "t.json": json.dumps(rows, indent=1), "t.vtt": "\n\n".join(["WEBVTT", *cues])}
    for name, content in files.items():
        assert [record.text for record in parsed(name, content)] == sentences


PIECES = [
    *("\n", "\n\n", " ", "\t", ",", ";", "|", '"', "{", "}", "[", "]", ":", "(", ")", "/", "<v a>", "<", ";;", "\xa0"),
    *("file,text,start,end\n", "id\ttext\n", '{"wav":', '"offset":', "null", "a.wav", "a", "1", "0.5", "-1", "1e999"),
    *("WEBVTT", "NOTE", "00:01.000", " --> ", "00:00:01,000 --> 00:00:02,000\n", "a 1 s 0.0 1.0 "),
]


@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_any_text_gives_sound_records_or_an_error_that_names_it(content):
    for name in ("t.txt", "t.csv", "t.tsv", "t.json", "t.srt", "t.vtt", "t.stm", "t.trn"):
        try:
            records = parsed(name, content)
        except sl.DataError as error:
            assert name in str(error)
            continue
        assert all(record.fault or 0 <= record.start < (record.end or 1e8) for record in records)
