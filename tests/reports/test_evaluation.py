import csv
import json

import numpy as np
import pytest

import splice_lhotse as sl
from helpers import cut_of, distance, hiss


def test_distances_are_per_condition_and_need_no_recogniser(toy, model_file):
    report = sl.evaluate({"none": None, "m": model_file}, toy["noisy"], clean=toy["clean"], utt2env=toy["utt2env"])
    hiss = [
        {id: matrix for id, matrix in toy[side].items() if toy["utt2env"][id] == "hiss"} for side in ("noisy", "clean")
    ]
    assert report.total("none", "hiss").distance == pytest.approx(distance(None, *hiss))
    assert report.total("m", "hiss").distance == pytest.approx(distance(sl.load(model_file), *hiss))
    assert report.total("m").wer is None and "Word error" not in str(report)


def test_unlabelled_utterances_keep_their_own_row():
    clean = {id: np.zeros((5, 2)) for id in "abc"}
    noisy = {id: np.full((5, 2), size) for id, size in zip("abc", (1, 2, 3), strict=True)}
    rows = sl.evaluate({"none": None}, noisy, clean=clean, utt2env={"a": "cafe", "b": "all"}).rows()
    assert {row["condition"]: row["distance"] for row in rows[:3]} == {"cafe": 1, "labelled all": 2, "unlabelled": 3}


def test_the_recogniser_is_trained_through_a_models_normalisers(toy):
    model = sl.fit("cgn", noisy=toy["clean"])
    report = sl.evaluate({"cgn": model}, toy["clean"], text=toy["text"], train=toy["clean"], train_text=toy["text"])
    assert report.total("cgn").wer < 5


def test_ids_and_transcripts_stay_text_in_the_report(toy, cli, model_file, tmp_path):
    nasty = "=1+<script>$\\frac$"
    for side in ("noisy", "clean"):
        features = {nasty + id: matrix for id, matrix in toy[side].items()}
        text = {nasty + id: words.replace("a", "<b>") for id, words in toy["text"].items()}
        conditions = {id: f"@<i>_{5 * (index % 3)}dB" for index, id in enumerate(features)}
        sl.apply(None, features, tmp_path / side, text=text, utt2env=conditions)
    printed = cli(
        "evaluate", model_file, "--test", "noisy", "--clean", "clean", "--train", "clean", "--report", "report"
    ).stdout.decode()
    assert "Word error rate" in printed and "Distance to clean" in printed
    page = (tmp_path / "report/report.html").read_text("utf-8")
    assert "&lt;script&gt;" in page and not any(tag in page for tag in ("<script", "<b>", "<i>", "http"))
    assert page.count("data:image/png") == 2
    with (tmp_path / "report/utterances.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert all(row["id"].startswith("'=") and row["condition"].startswith("'@") for row in rows)
    overall = json.loads((tmp_path / "report/report.json").read_text())["conditions"][-2]
    errors = np.sum(
        [
            int(row[kind])
            for row in rows
            if row["system"] == "none"
            for kind in ("substitutions", "deletions", "insertions")
        ]
    )
    assert (overall["condition"], overall["system"], overall["errors"]) == ("all", "none", errors)


def test_rescaling_does_not_shrink_the_distance(pairs):
    report = sl.evaluate(
        {name: sl.fit(name, noisy=pairs["noisy"]) for name in ("cmn", "mvn")}, pairs["noisy"], clean=pairs["clean"]
    )
    assert 0.7 < report.total("mvn").distance / report.total("cmn").distance < 1.3


def test_the_examples_sound_never_costs_a_report(here):
    from lhotse import CutSet, Fbank

    class Own(Fbank):
        name = "not-registered"

    cut = cut_of("u", hiss(1, 16000), 16000)
    cut.custom = {"hook": lambda: None}
    report = sl.evaluate({"none": None}, CutSet([cut]), recogniser=lambda features: "u", frontend=Own())
    assert report.total("none").wer == 0 and not report.sounds
