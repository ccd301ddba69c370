"""What `evaluate` compares, what it counts, and what it tells the reader."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import splice_lhotse as sl
from helpers import cut_of, hiss

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore:.*scale")]


@pytest.fixture(scope="module")
def cmn():
    return sl.fit("cmn", noisy={"u": np.ones((3, 2))})


def judged(model, rows, **options):
    """Each row is an id, what was said, and what is heard without and with the model."""
    test = {row[0]: np.array([[9, number], [9, -number]]) for number, row in enumerate(rows)}

    def recogniser(features):
        return rows[int(features[0, 1])][2 if features[0, 0] else 3]

    return sl.evaluate(model, test, text={row[0]: row[1] for row in rows}, recogniser=recogniser, **options)


def test_a_model_or_a_list_gets_a_baseline_and_names(cmn):
    for path in ("a.model", "b.model", "none"):
        cmn.save(path)
    for given, names in [
        (cmn, ["model"]),
        (Path("a.model"), ["a"]),
        ([None, "a.model", "b.model"], ["a", "b"]),
        ([cmn, cmn], ["model 1", "model 2"]),
        ("none", ["none 1"]),
    ]:
        report = judged(given, [("u", "a", "b", "a")])
        assert {name: report.total(name).wer for name in report.systems} == {"none": 100} | dict.fromkeys(names, 0)
    with pytest.raises(sl.DataError, match="a list of them"):
        judged(5, [("u", "a", "b", "a")])


def test_each_strength_is_a_system(cli, toy, model_file):
    for side in ("noisy", "clean"):
        sl.apply(None, toy[side], side)
    command = ["evaluate", model_file, "--test=noisy", "--clean=clean", "--strength"]
    heading, row = cli(*command, "0,0.5", "--strength=1").stdout.decode().splitlines()[1:3]
    assert re.findall(r"at (\S+)", heading) == ["0", "0.5", "1"]
    none, zero, half, whole = map(float, row.split()[1:])
    fitted = sl.evaluate({"m": model_file}, toy["noisy"], clean=toy["clean"]).total("m").distance
    assert none == zero > half > whole == pytest.approx(fitted, abs=1e-3)
    assert "1.5 is not in the range" in cli(*command, "1,1.5", status=2).stderr


def test_the_rate_is_not_capped_and_its_errors_are_told_apart(cmn):
    report = judged(cmn, [("u", "a b c", "a x", "a b c c c c c c c")])
    assert (report.total("model").wer, report.compare("model").change) == (200, pytest.approx(400 / 3))
    assert report.tables()["Errors by kind"][1:] == [["none", "3", "1", "1", "0"], ["model", "3", "0", "0", "6"]]


def test_unspaced_text_is_scored_by_character_and_the_report_says_so(cmn):
    rows = [("u", "请关上窗户然后开灯吧", "请关上门户然后开灯吧", "请关上窗户，然后开灯吧。")]
    report = judged(cmn, rows)
    assert (report.total("none").wer, report.total("model").wer) == (10, 0) and "by character" in str(report)
    assert "each counts as one word" in str(judged(cmn, rows, normaliser=str.lower))


def test_without_words_there_are_insertions_but_no_verdict(cmn):
    report = judged(cmn, [(f"u{number}", "[noise]", "thank you", "") for number in range(8)])
    assert (report.compare("model"), report.total("none").errors) == (None, 16) and "no words" in str(report)


@pytest.mark.parametrize(
    ("speakers", "verdict", "last_line"),
    [
        (1, "better", "only one speaker"),
        (2, "cannot tell", "On these speakers alone, model is better"),
        (9, "better", "better$"),
    ],
)
def test_the_interval_covers_the_speakers(cmn, speakers, verdict, last_line):
    rows = [(f"u{number}", "a b c", "x", "a b c" if number % 2 else "a") for number in range(18)]
    report = judged(cmn, rows, utt2spk={row[0]: f"s{number % speakers}" for number, row in enumerate(rows)})
    assert report.compare("model").verdict == verdict and re.search(last_line, str(report).splitlines()[-1])


def test_one_long_recording_gets_a_verdict(cmn):
    said = [f"w{number}" for number in range(400)]
    report = judged(cmn, [("meeting", " ".join(said), " ".join(said[::2]), " ".join(said))])
    assert report.compare("model") == (-50, -50, -50, "better") and "one speaker or recording" in str(report)


def test_utterances_that_share_a_clean_side_are_copies(cmn):
    rows = [(f"mic{copy}_u{number}", "a", "b", "a") for number in range(3) for copy in range(4)]
    paired = {"clean": {f"u{number}": np.ones((2, 2)) for number in range(3)}, "pair_pattern": r"u\d", "align": False}
    assert judged(cmn, rows).compare("model").verdict == "better"
    assert judged(cmn, rows, **paired).compare("model").verdict == "cannot tell"


def test_a_recogniser_that_hears_nothing_is_an_error_with_its_complaints(cmn):
    test = {f"u{number}": np.ones((2, 2)) for number in range(3)}
    with pytest.raises(sl.RecogniserError, match=r"(?s)no word at all.*\bno decoder$"):
        sl.evaluate(cmn, test, text=dict.fromkeys(test, "a"), recogniser="command:grep -ao u[0-9]; echo no decoder >&2")
    with pytest.warns(sl.SpliceWarning, match="no word at all"):
        assert judged(cmn, [("u", "a", "", "")]).total("model").wer == 100
    assert judged(cmn, [(id, "a", "", "a") for id in test]).compare("model").change == -100


def test_the_page_lists_the_words_that_were_mended_and_broken(cmn):
    rows = [("u", "Open the door.", "the floor", "open a door"), ("v", "door shut", "for", "door")]
    judged(cmn, rows).write(Path("report"))
    page = re.sub("<[^>]*>|&nbsp;", " ", Path("report/report.html").read_text("utf-8"))
    assert "3 mended door ×2, open 1 broken the " in " ".join(page.split())


def test_the_report_names_its_recogniser_and_test_set_without_a_secret():
    sl.apply(None, {"u": np.ones((2, 2))}, Path("factory"), text={"u": "a"})
    sl.evaluate([], "factory", recogniser="command:echo u a; true --key swordfish").write(Path("report"))
    stored, page = (
        json.loads(Path("report/report.json").read_text()),
        Path("report/report.html").read_text("utf-8"),
    )
    assert (stored["recogniser"], stored["test"]) == ("command:echo u a; true …", "factory")
    assert "echo u a" in page and "factory" in page and "swordfish" not in page


def test_the_examples_gains_are_in_decibels(register):
    from lhotse import CutSet, Fbank

    @register
    class Tenth(sl.plugin.Mapping):
        name = "tenth"

        def apply(self, utterance):
            return utterance.features - np.log(10)

    cuts = CutSet([cut_of("u", hiss(1, 16000), 16000)])
    report = sl.evaluate(
        sl.fit("tenth", noisy=cuts, clean=cuts, align=False, frontend=Fbank()), cuts, recogniser=lambda features: "u"
    )
    np.testing.assert_allclose(report.gains["compensated: model"], np.full((100, 80), -10), atol=1e-3)
