import json

import numpy as np
import pytest
import safetensors
import safetensors.numpy

import splice_lhotse as sl


def rewritten(source, target, **changes):
    with safetensors.safe_open(source, "np") as file:
        document = json.loads(file.metadata()["splice_lhotse"])
    safetensors.numpy.save_file(
        safetensors.numpy.load_file(source), target, {"splice_lhotse": json.dumps({**document, **changes})}
    )
    return target


def test_a_model_is_plain_safetensors_and_survives_other_writers(model_file, tmp_path):
    assert sl.load(rewritten(model_file, tmp_path / "m")).info() == sl.load(model_file).info()


@pytest.mark.parametrize(
    ("changes", "message"), [({"format": 2}, "Upgrade"), ({"dim": 14}, "checksum"), ({"format": "x"}, "damaged")]
)
def test_changed_metadata_is_refused(model_file, tmp_path, changes, message):
    with pytest.raises(sl.ModelError, match=message):
        sl.load(rewritten(model_file, tmp_path / "m", **changes))


def test_damage_anywhere_is_refused(model_file, tmp_path):
    data = model_file.read_bytes()
    for at in range(0, len(data), 97):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 0x40]) + data[at + 1 :]):
            (tmp_path / "m").write_bytes(damaged)
            with pytest.raises(sl.ModelError):
                sl.load(tmp_path / "m")


def test_other_files_are_not_models(tmp_path):
    safetensors.numpy.save_file({"a": np.ones(1)}, tmp_path / "other")
    for name, message in (("other", "not a splice-lhotse model"), ("missing", "no model file"), (".", "no model file")):
        with pytest.raises(sl.ModelError, match=message):
            sl.load(tmp_path / name)


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (np.ones((5, 39)), "add-deltas afterwards"),
        (np.ones((13, 50)), "transposed"),
        (np.ones(13), "frames × dimensions"),
        (np.ones((0, 13)), "empty"),
        (np.full((2, 13), np.inf), "NaN, Inf"),
        (np.full((2, 13), 1e300), "huge value in frame 0"),
        ([[1, 2], [3]], "not an array"),
        (np.ones((2, 13), complex), "real matrix"),
    ],
)
def test_bad_input_is_refused_by_cause(model_file, features, message):
    with pytest.raises(sl.UtteranceError, match=message):
        sl.load(model_file).apply(features)


def test_any_real_matrix_is_taken(model_file, pairs):
    model, y = sl.load(model_file), next(iter(pairs["noisy"].values())).round()
    for form in (
        y.astype(float),
        y.astype(int),
        y.astype(">f4"),
        np.asfortranarray(y),
        np.repeat(y, 2, axis=0)[::2],
        y.tolist(),
    ):
        np.testing.assert_array_equal(model.apply(form), model.apply(y))
