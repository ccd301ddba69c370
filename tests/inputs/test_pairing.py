import numpy as np
import pytest

import splice_lhotse as sl
from helpers import distance

BIAS = "splice(components=1, transform=bias)"


@pytest.fixture
def clean(toy):
    return toy["clean"]


@pytest.fixture
def noisy(clean):
    return {id: matrix + 2 for id, matrix in clean.items()}


def assert_paired(model, noisy, clean):
    assert distance(model, noisy, clean) < 1e-3


EXACT = "splice(components=1)"  # a regression comes out as y − 2 only if every frame met its own partner


def test_by_id_and_not_by_position(noisy, clean):
    assert_paired(sl.fit(EXACT, noisy=noisy, clean=dict(reversed(clean.items()))), noisy, clean)


def test_by_pattern_or_by_map_with_several_noisy_versions_of_each(noisy, clean):
    sides = {
        "noisy": {id + end: matrix for id, matrix in noisy.items() for end in "12"},
        "clean": {id + "0": matrix for id, matrix in clean.items()},
    }
    assert_paired(sl.fit(EXACT, **sides, pair_pattern="(.*)."), noisy, clean)
    assert_paired(sl.fit(EXACT, **sides, pair_map={id: id[:-1] + "0" for id in sides["noisy"]}), noisy, clean)
    with pytest.raises(sl.DataError, match="both pair as"):
        sl.fit(EXACT, **sides, pair_pattern="speaker.")


def test_no_match_shows_ids_from_each_side(noisy, clean):
    with pytest.raises(sl.DataError, match=r"speaker0-0000, .*\(other-speaker0-0000, .*--pair-map"):
        sl.fit(EXACT, noisy=noisy, clean={f"other-{id}": matrix for id, matrix in clean.items()})


def test_unmatched_utterances_are_reported(noisy, clean):
    some = next(iter(clean.values()))
    with pytest.warns(sl.SpliceWarning) as caught:
        model = sl.fit(EXACT, noisy={**noisy, "lonely": some}, clean={**clean, "spare": some})
    assert [str(warning.message).split()[-1] for warning in caught] == ["spare", "lonely"]
    assert model.training["skipped"] == 1


@pytest.mark.parametrize("kept", [slice(None, -2), slice(1, -1), slice(1, None)])
@pytest.mark.parametrize("side", ["noisy", "clean"])
def test_up_to_two_frames_are_trimmed_where_they_belong(noisy, clean, side, kept):
    sides = {"noisy": noisy, "clean": clean}
    with pytest.warns(sl.SpliceWarning, match="60 pairs differed"):
        model = sl.fit(EXACT, **{**sides, side: {id: matrix[kept] for id, matrix in sides[side].items()}})
    assert_paired(model, noisy, clean)


def test_three_frames_are_too_many_if_the_pairs_are_to_be_trusted(noisy, clean):
    clean = {**clean, "speaker1-0025": clean["speaker1-0025"][3:]}
    with pytest.raises(sl.UtteranceError, match=r"speaker1-0025 has \d+ frames and its clean side"):
        sl.fit(EXACT, noisy=noisy, clean=clean, align=False)
    assert sl.fit(EXACT, noisy=noisy, clean=clean, align=False, skip_bad=True).training["skipped"] == 1


def test_identical_sides_are_reported(clean):
    with pytest.warns(sl.SpliceWarning, match="identical in all 60 pairs"):
        sl.fit(BIAS, noisy=clean, clean=clean)


def test_sides_of_different_dimension_are_refused(noisy, clean):
    with pytest.raises(sl.UtteranceError, match=r"clean side: utterance speaker0-0000 has 39 dimensions.*deltas"):
        sl.fit(BIAS, noisy=noisy, clean={id: np.tile(matrix, 3) for id, matrix in clean.items()})
