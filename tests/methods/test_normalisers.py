import kaldiio
import numpy as np
import pytest
from scipy import stats

import splice_lhotse as sl
from helpers import assert_same, joined, read


@pytest.fixture
def features():
    return np.random.default_rng(0).normal(50, 4, (40, 3)).round()  # rounding makes ties


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("cmn", lambda y: y - y.mean(axis=0)),
        ("mvn", stats.zscore),
        ("cgn", lambda y: (y - y.mean(axis=0)) / np.ptp(y, axis=0)),
        ("heq", lambda y: stats.norm.ppf((stats.rankdata(y, axis=0) - 0.5) / len(y))),
    ],
)
def test_each_follows_its_formula(features, name, formula):
    model = sl.fit(name, noisy={"a": features})
    np.testing.assert_allclose(model.apply(features), formula(features), atol=1e-5)
    np.testing.assert_array_equal(model.apply(features[:1]), np.zeros((1, 3)))


def test_heq_to_the_clean_distribution_undoes_a_monotonic_distortion():
    clean = np.random.default_rng(0).gamma(3, size=(4000, 2))
    model = sl.fit("heq(reference=clean)", noisy={"a": np.log(clean)}, clean={"b": clean})
    assert np.median(np.abs(model.apply(np.log(clean)) - clean)) < 0.01


def test_cmn_can_put_the_clean_level_back(pairs):
    output = sl.fit("cmn(level=clean)", **pairs).apply(next(iter(pairs["noisy"].values())))
    np.testing.assert_allclose(output.mean(axis=0), joined(pairs["clean"]).mean(axis=0), atol=1e-3)


@pytest.mark.parametrize("name", ["cmn", "mvn"])
def test_per_speaker_matches_kaldi(kaldi, tmp_path, name):
    model = sl.fit(f"{name}(per=speaker)", noisy=kaldi / "mfcc.ark", utt2spk=kaldi / "utt2spk")
    sl.apply(model, kaldi / "mfcc.scp", tmp_path / "out.ark", utt2spk=kaldi / "utt2spk")
    assert_same(read(tmp_path / "out.ark"), dict(kaldiio.load_ark(str(kaldi / f"{name}_speaker.ark"))), 1e-4)


@pytest.mark.parametrize("name", ["cmn", "mvn", "cgn", "heq"])
def test_a_speaker_is_treated_as_one_long_utterance(features, tmp_path, name):
    parts, speakers = (
        {"a": features[:15], "other": features + 9, "b": features[15:]},
        {"a": "s", "b": "s", "other": "t"},
    )
    model = sl.fit(f"{name}(per=speaker)", noisy=parts, utt2spk=speakers)
    sl.apply(model, parts, tmp_path / "out.ark", utt2spk=speakers)
    result = read(tmp_path / "out.ark")
    np.testing.assert_allclose(np.concatenate([result["a"], result["b"]]), model.apply(features), atol=1e-5)


def test_each_side_gets_its_own_speaker_statistics(toy, tmp_path):
    shifted = {id: matrix + 10 * int(id[7]) for id, matrix in toy["clean"].items()}
    model = sl.fit("cmn(per=speaker) | splice(components=1)", noisy=shifted, clean=toy["clean"], utt2spk=toy["utt2spk"])
    assert max(model.training["check"][when] for when in ("before", "after")) < 1e-3


def test_missing_speakers_at_run_time_are_reported(toy, tmp_path):
    model = sl.fit("cmn(per=speaker)", noisy=toy["noisy"], utt2spk=toy["utt2spk"])
    with pytest.warns(sl.SpliceWarning, match="--utt2spk"):
        sl.apply(model, toy["noisy"], tmp_path / "out.ark")
