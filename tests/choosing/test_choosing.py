"""`fit` with a recogniser as its judge."""

import json

import numpy as np
import pytest

import splice_lhotse as sl
from splice_lhotse.choosing.holdout import hold_out_speakers, hold_out_transcribed
from splice_lhotse.plugin import Corpus, Mapping, Need, Pipeline, Utterance, Wrapper
from splice_lhotse.testing import toy_corpus

QUICK = "auto(quick=true)"


def on_a_new_channel(corpus):
    channel = np.random.default_rng(0).normal(0, 40, 13).astype(np.float32)
    return {**corpus, "noisy": {id: matrix + channel for id, matrix in corpus["noisy"].items()}}


@pytest.fixture(scope="module")
def toy():
    return on_a_new_channel(toy_corpus(120))


@pytest.fixture(scope="module")
def labelled(toy):
    return {name: toy[name] for name in ("noisy", "clean", "text", "utt2spk")}


@pytest.fixture(scope="module")
def hmm(toy):
    return sl.train_recogniser(toy["clean"], text=toy["text"], states=3, gaussians=1, subtract_mean=False)


def test_evaluate_gives_each_front_end_a_verdict(toy, labelled, hmm, tmp_path):
    pairs = {"noisy": toy["noisy"], "clean": toy["clean"]}
    systems = {"good": sl.fit(QUICK, **pairs), "plain": None, "same": sl.fit("blend(cmn, strength=0)", **pairs)}
    report = sl.evaluate(systems, toy["noisy"], text=toy["text"], recogniser=hmm)
    assert report.compare("good").change == pytest.approx(report.total("good").wer - report.total("plain").wer)
    assert [report.compare(name).verdict for name in ("good", "same")] == ["better", "cannot tell"]
    harmed = sl.evaluate({"none": None, "mvn": sl.fit("mvn", **pairs)}, toy["clean"], text=toy["text"], recogniser=hmm)
    assert str(harmed).endswith("worse")
    report.write(tmp_path / "report")
    assert '<tr class="better">' in (tmp_path / "report/report.html").read_text("utf-8")
    stored = json.loads((tmp_path / "report/report.json").read_text())["verdicts"]
    assert [(row["system"], row["verdict"]) for row in stored] == [("good", "better"), ("same", "cannot tell")]


def test_copies_of_an_utterance_are_one_piece_of_evidence():
    conditions = {f"u{number}-n{copy}": f"n{copy}" for number in range(3) for copy in range(9)}
    features, text = dict.fromkeys(conditions, np.ones((3, 2))), dict.fromkeys(conditions, "zero")
    systems = {"none": None, "cmn": sl.fit("cmn", noisy=features)}
    options = {"text": text, "recogniser": lambda matrix: "one" if matrix.any() else "zero"}
    assert sl.evaluate(systems, features, **options).compare("cmn").verdict == "better"
    assert sl.evaluate(systems, features, utt2env=conditions, **options).compare("cmn").verdict == "cannot tell"


def test_the_users_normaliser_applies_to_both_sides(cli, tmp_path):
    sl.apply(None, {"u": np.ones((3, 2))}, tmp_path / "test", text={"u": "One, 2!"})
    (tmp_path / "rules.py").write_text("def digits(text): return text.replace('One,', '1').replace('two', '2!')")
    command = ["evaluate", "--test", "test", "--recogniser", "command:echo u 1 two"]
    assert b"100.0" in cli(*command).stdout
    assert b" 0.0" in cli(*command, "--normaliser", "rules.py:digits").stdout
    assert "MODULE:FUNCTION" in cli(*command, "--normaliser", "rules.py:typo", status=2).stderr


@pytest.mark.parametrize("given", ["all", "no transcripts", "no pairs", "two jobs"])
def test_the_recogniser_chooses_a_front_end_that_helps(toy, labelled, hmm, given, caplog, tmp_path):
    changes = {
        "no transcripts": {"text": None},
        "no pairs": {"clean": toy_corpus(60, seed=2)["clean"]},
        "two jobs": {"jobs": 2},
    }
    options = {**labelled, **changes.get(given, {})}
    if given == "no pairs":
        options["clean"] = {f"other-{id}": matrix for id, matrix in options["clean"].items()}
    with caplog.at_level("INFO", "splice_lhotse"):
        sl.fit(QUICK, **options, recogniser=hmm, output=tmp_path / "m")
    choice, test = sl.load(tmp_path / "m").training["choice"], on_a_new_channel(toy_corpus(40, seed=1))
    assert f"Chose {choice['chosen']}." in caplog.text and "95% interval" in caplog.text
    assert len(choice["speakers"]) == 1 and choice["transcribed"] == (given != "no transcripts")
    report = sl.evaluate({"none": None, "m": tmp_path / "m"}, test["noisy"], text=test["text"], recogniser=hmm)
    assert report.total("m").wer < report.total("none").wer / 2
    for features in test["clean"].values():
        np.testing.assert_array_equal(sl.load(tmp_path / "m").apply(features), features)


@pytest.mark.parametrize("pipeline", [QUICK, "splice(components=2)"])
def test_if_nothing_helps_the_model_changes_nothing(toy, labelled, pipeline, cli, tmp_path):
    def guess(features):
        """It changes with the front end, but not with the last bits, which differ from machine to machine."""
        return "abc"[round(float(features[0, 0])) % 3]

    with pytest.warns(sl.SpliceWarning, match="changes nothing"):
        sl.fit(pipeline, **labelled, recogniser=guess, output=tmp_path / "m")
    features = next(iter(toy["noisy"].values()))
    np.testing.assert_array_equal(sl.load(tmp_path / "m").apply(features), features)
    assert b"Chose no front end." in cli("info", "m").stdout


class Offset(Mapping):
    name = "offset"

    def __init__(self, amount=0):
        self.amount = amount

    def apply(self, utterance):
        return utterance.features + self.amount


@pytest.fixture
def ladder(register):
    """A corpus in which a frame holds the number of its errors, and a short list that adds to that number."""

    def run(amounts, errors=lambda level: abs(level), **options):
        seen = {"fitted": set(), "decoded": []}

        class Ladder(Wrapper):
            name, default_inner = "ladder", ""

            def candidates(self, corpus):
                seen["fitted"] = {utterance.speaker for utterance in corpus}
                return {str(amount): Pipeline([Offset(amount)]) for amount in amounts}

        def recogniser(features):
            seen["decoded"].append(level := int(features[0, 0]))
            return " ".join(["right"] * (10 - min(10, errors(level))))

        register(Ladder), register(Offset)
        ids = [f"u{number}" for number in range(400)]
        model = sl.fit(
            "ladder",
            noisy=dict.fromkeys(ids, np.full((5, 1), 8)),
            clean=dict.fromkeys(ids, np.zeros((5, 1))),
            text=dict.fromkeys(ids, " ".join(["right"] * 10)),
            utt2spk={id: id[-1] for id in ids},
            recogniser=recogniser,
            **options,
        )
        return model.training["choice"], seen

    return run


def test_losers_are_dropped_early_and_the_judges_speakers_are_never_fitted_on(ladder):
    choice, seen = ladder([2, -1, -3, -6, 1, -2, -5, -4], errors=lambda level: max(0, level))
    assert choice["chosen"] == "-6"
    assert [seen["decoded"].count(8 + level) for level in (-6, 2, 1)] == [80, 80, 20]  # the first is the favourite
    assert len(choice["speakers"]) == 2 and seen["fitted"] == set("0123456789") - set(choice["speakers"])


def test_a_winner_that_harms_clean_speech_gives_way(ladder):
    choice, _ = ladder([-6, -2], errors=lambda level: max(level, -level - 3, 0))
    assert choice["chosen"] == "-2"
    assert [(row["name"], row["verdict"]) for row in choice["candidates"]] == [
        ("-6", "harms clean speech"),
        ("-2", "better"),
    ]


def test_the_dev_set_overrules_the_pairs(ladder):
    ids = [f"real{number}" for number in range(20)]
    dev = {"dev": dict.fromkeys(ids, np.full((5, 1), 23)), "dev_text": dict.fromkeys(ids, " ".join(["right"] * 10))}
    choice, _ = ladder([-6, -2], errors=lambda level: abs(level - 21) if level > 10 else max(0, level), **dev)
    assert (choice["chosen"], choice["judged_on"]) == ("-2", "the dev set")


def test_a_broken_recogniser_fails_before_any_training(labelled, caplog):
    with caplog.at_level("INFO", "splice_lhotse"), pytest.raises(sl.RecogniserError, match="status 1"):
        sl.fit(**labelled, recogniser="command:false")
    assert "Fitting method" not in caplog.text


def test_a_model_neither_holds_nor_runs_the_command(labelled, tmp_path):
    listing = "grep -aoE 'speaker[0-9]-[0-9]{4}' | sed 's/$/ word/'"
    with pytest.warns(sl.SpliceWarning, match="changes nothing"):
        sl.fit("cmn", **labelled, recogniser=f"command:touch {tmp_path}/ran; {listing}", output=tmp_path / "m")
    (tmp_path / "ran").unlink()
    sl.apply(tmp_path / "m", labelled["noisy"], tmp_path / "out.ark")
    assert not (tmp_path / "ran").exists() and b"touch" not in (tmp_path / "m").read_bytes()


def test_what_the_judge_lacks_is_named(toy, hmm):
    with pytest.raises(sl.DataError, match="nothing to be scored against"):
        sl.fit(noisy=toy["noisy"], recogniser=hmm)
    with pytest.raises(sl.DataError, match="--dev-text"):
        sl.fit(noisy=toy["noisy"], recogniser=hmm, dev=toy["noisy"])
    with pytest.raises(sl.DataError, match="Pass --recogniser too"):
        sl.fit(noisy=toy["noisy"], dev=toy["noisy"])


@pytest.mark.parametrize("recordings", [1, 2])
def test_long_recordings_are_judged_in_pieces_and_fitted_on_whole(recordings):
    frames = np.split(np.arange(30_000, dtype=np.float32)[:, None], recordings)
    utterances = [
        Utterance(id, matrix, matrix, text="long", speaker=id) for id, matrix in zip("ab", frames, strict=False)
    ]
    rest, held, speakers = hold_out_speakers(Corpus((utterances.copy,), 1, frozenset({Need.TEXT})))
    assert (len(held), speakers, {utterance.text for utterance in held}) == (15, [], {None})
    assert (Need.TEXT in rest.available) == all(utterance.text for utterance in rest) == (recordings == 2)
    together = np.sort(np.concatenate([utterance.features for utterance in (*rest, *held)]), axis=None)
    np.testing.assert_array_equal(together, np.arange(30_000))


def test_one_dominant_speaker_does_not_starve_the_judge(labelled, hmm):
    speakers = {id: "rare" if number < 4 else "usual" for number, id in enumerate(labelled["noisy"])}
    with pytest.warns(sl.SpliceWarning, match="No speaker can be held out"):
        choice = sl.fit(QUICK, **{**labelled, "utt2spk": speakers}, recogniser=hmm).training["choice"]
    assert choice["chosen"] != "none" and choice["judged_on"] == "held-out utterances"


def test_one_long_dev_recording_is_evidence_and_three_short_ones_are_warned_of(toy, labelled, hmm):
    features, text = np.concatenate(list(toy["noisy"].values()) * 2), " ".join(list(toy["text"].values()) * 2)
    model = sl.fit(QUICK, **labelled, recogniser=hmm, dev={"long": features}, dev_text={"long": text})
    assert model.training["choice"]["chosen"] != "none"
    with pytest.warns(sl.SpliceWarning, match="changes nothing"), pytest.warns(sl.SpliceWarning, match="only 3 utt"):
        sl.fit(QUICK, **labelled, recogniser=hmm, dev=dict(list(toy["noisy"].items())[:3]), dev_text=toy["text"])


def test_a_pipeline_that_needs_no_pairs_is_still_judged_by_them(labelled, hmm):
    model = sl.fit("cmn(level=clean, per=speaker)", **{**labelled, "text": None}, recogniser=hmm)
    assert model.training["choice"]["candidates"][0]["change"] < 0


def test_many_harmful_leaders_do_not_crowd_out_a_safe_candidate(ladder):
    choice, _ = ladder([-8, -7, -6, -5, -4, -2], errors=lambda level: max(level, -level - 3, 0))
    assert choice["chosen"] == "-2"


def test_the_model_may_not_replace_the_recogniser(labelled, hmm, tmp_path):
    hmm.save(tmp_path / "hmm")
    with pytest.raises(sl.OutputError, match="would replace"):
        sl.fit(**labelled, recogniser=tmp_path / "hmm", output=tmp_path / "hmm")


def test_a_recogniser_that_hears_nothing_fails_before_any_training(labelled, caplog):
    command = "command:grep -aoE 'speaker[0-9]-[0-9]{4}'; echo no decoder >&2"
    with (
        caplog.at_level("INFO", "splice_lhotse"),
        pytest.raises(sl.RecogniserError, match=r"(?s)no word.*\bno decoder$"),
    ):
        sl.fit(**labelled, recogniser=command)
    assert "Fitting method" not in caplog.text


@pytest.mark.parametrize(("speakers", "judged"), [(1, 1), (10, 3)])
def test_transcripts_for_a_part_of_the_speech_are_spent_on_judging(speakers, judged):
    utterances = [
        Utterance(f"{who}-{number}", np.ones((500, 1)), speaker=f"s{who}", text="one" if who < speakers else None)
        for who in range(40)
        for number in range(10)
    ]
    rest, held, names = hold_out_transcribed(Corpus((utterances.copy,), 1))
    assert len(names) == judged and [utterance.text for utterance in held] == ["one"] * 10 * judged
    assert {utterance.speaker for utterance in rest} == {f"s{who}" for who in range(40)} - set(names)


def test_the_untranscribed_speech_of_the_only_speaker_is_still_fitted_on():
    utterances = [Utterance(f"u{n}", np.ones((500, 1)), speaker="s", text="one" if n < 9 else None) for n in range(99)]
    rest, held, names = hold_out_transcribed(Corpus((utterances.copy,), 1))
    assert (len(list(rest)), len(held), names) == (90, 9, [])
