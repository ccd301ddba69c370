"""A recogniser that normalises by speaker gets all of a speaker's utterances at once."""

import collections

import numpy as np
import pytest

import splice_lhotse as sl
from splice_lhotse.plugin import Normaliser, Recogniser

#: The speakers take turns, so each is spread over all three shards.
UTT2SPK = {f"u{number:03}": f"s{number % 10}" for number in range(120)}
LONG = {id: np.full((1000, 1), number, np.float32) for number, id in enumerate(UTT2SPK)}


class Census(Recogniser):
    """It says how many utterances of the same speaker came in the call."""

    name, whole_speakers = "census", True

    def __init__(self):
        super().__init__()
        self.calls = []

    def transcribe_speakers(self, inputs, speakers):
        self.calls.append(sizes := collections.Counter(speakers[id] for id in inputs))
        return [(id, str(sizes[speakers[id]])) for id in inputs]


def heard(recogniser, **options):
    report = sl.evaluate({"none": None}, LONG, text=dict.fromkeys(LONG, "12"), recogniser=recogniser, **options)
    return {score.id: score.hypothesis for score in report.scores}


@pytest.mark.parametrize("jobs", [1, 2])
def test_evaluate_gathers_each_speaker_from_all_shards(jobs):
    census = Census()
    assert heard(census, utt2spk=UTT2SPK, jobs=jobs) == dict.fromkeys(LONG, "12")
    assert [len(call) for call in census.calls] == ([5, 5] if jobs == 1 else [])


def test_conditions_are_separate_speakers_and_so_are_unlabelled_utterances():
    conditions = {id: "car park" if id < "u040" else "cafe" for id in LONG}
    expected = {id: "4" if id < "u040" else "8" for id in LONG}
    assert heard(Census(), utt2spk=UTT2SPK, utt2env=conditions) == expected
    assert heard(Census()) == dict.fromkeys(LONG, "1")


def test_a_command_gets_kaldis_two_tables():
    script = """sort -c "$UTT2SPK" && sort -c "$SPK2UTT" &&
        awk 'NR == FNR {size[$1] = NF - 1; next} {print $1, $2, size[$2]}' "$SPK2UTT" "$UTT2SPK" """
    answers = heard(f"command:{script}", utt2spk=UTT2SPK, recogniser_options={"speakers": "true"})
    assert answers == {id: f"{speaker} 12" for id, speaker in UTT2SPK.items()}


@pytest.mark.parametrize("judged_on", ["transcripts", "the clean side", "a dev set"])
@pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")
def test_fit_decodes_whole_speakers_though_a_candidate_changes_only_some_utterances(register, judged_on):
    @register
    class Some(Normaliser):
        name = "some"

        def apply(self, utterance):
            return utterance.features + (utterance.id < "u050")

    census, text = Census(), dict.fromkeys(LONG, "12")
    noisy = {id: matrix[:3] for id, matrix in LONG.items()}
    options = {"text": text, "utt2spk": UTT2SPK}
    if judged_on == "the clean side":
        options |= {"text": None, "clean": {id: matrix + 1 for id, matrix in noisy.items()}}
    if judged_on == "a dev set":
        options["dev"] = [sl.plugin.Utterance(id, noisy[id], text="12", speaker=UTT2SPK[id]) for id in noisy]
    (row,) = sl.fit("some", noisy=noisy, recogniser=census, **options).training["choice"]["candidates"]
    assert (row["without"], row["rate"]) == (0, 0)
    assert {size for call in census.calls[1:] for size in call.values()} == {12}  # the first only tries it out
