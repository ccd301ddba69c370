import io

import kaldiio
import numpy as np
import pytest
from scipy import signal

import splice_lhotse as sl
from helpers import assert_same, distance, joined, read
from splice_lhotse.numerics import dct_matrix
from splice_lhotse.plugin import Utterance
from splice_lhotse.testing import toy_corpus
from splice_lhotse_methods.wrappers.smooth import low_pass

pytestmark = pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")


@pytest.mark.parametrize("pole", [0, 0.5, 0.95])
@pytest.mark.parametrize("length", [1, 2, 700])
def test_the_smoother_is_a_one_pole_filter_run_both_ways(pole, length):
    x = np.random.default_rng(0).normal(5, size=(length, 2))
    np.testing.assert_allclose(
        low_pass(x, pole), signal.filtfilt([1 - pole, 0], [1, -pole], x, axis=0, padlen=0), atol=1e-6
    )


def test_smooth_filters_the_correction_and_not_the_speech(pairs):
    y = next(iter(pairs["noisy"].values()))
    plain, smooth = (sl.fit(text.format("splice(components=4)"), **pairs).apply(y) for text in ("{}", "smooth({})"))
    np.testing.assert_allclose(smooth, y + low_pass(plain - y, 0.5), atol=1e-4)


def test_nmn_follows_a_change_of_gain(pairs):
    model, y = sl.fit("nmn(splice(components=4))", **pairs), next(iter(pairs["noisy"].values()))
    np.testing.assert_allclose(model.apply(y + 7), model.apply(y) + 7, atol=1e-3)


def drifting(seed):
    """The toy speech, strung together, under noise that rises or falls by about 20 dB."""
    rng, matrix = np.random.default_rng(seed), dct_matrix(23, 23, 22)
    parts, sides = list(toy_corpus(120, 23, seed)["clean"].values()), {"noisy": {}, "clean": {}, "noise": {}}
    for index in range(30):
        clean = np.concatenate(parts[4 * index : 4 * index + 4])
        level = rng.uniform(9, 12) + np.linspace(-2.3, 2.3, len(clean))[:, None] * rng.choice([-1, 1])
        noise = rng.normal(level, 0.3, clean.shape)
        noisy = np.logaddexp(clean @ np.linalg.inv(matrix).T, noise)
        for side, features in zip(sides.values(), (noisy @ matrix.T, clean, noise @ matrix.T), strict=True):
            side[f"u{index}"] = features
    return sides


def test_the_tracker_follows_drifting_noise_that_leading_frames_miss(caplog):
    train, test, errors = drifting(0), drifting(1), []
    utterances = [Utterance(id, y.astype(np.float32), noise=test["noise"][id]) for id, y in test["noisy"].items()]
    for estimate in ("leading", "recursive"):
        estimator = sl.fit(f"nmn(splice(components=2), noise={estimate})", **train).pipeline.stages[0].noise
        errors.append(
            np.mean(
                [np.square(estimator.estimate(utterance) - utterance.noise)[:, 0].mean() for utterance in utterances]
            )
        )
    assert errors[0] > 5 * errors[1]
    assert "assumes Kaldi's layout: 23 MFCCs" in caplog.text


def test_the_trackers_layout_can_be_set(pairs, caplog):
    sl.fit("nmn(splice(components=2), noise=recursive(bins=30, lifter=0))", **pairs)
    assert "from 30 bins, lifter 0" in caplog.text


def test_true_noise_is_needed_at_run_time_too(toy, tmp_path):
    model, (id, y) = sl.fit("nmn(splice(components=2), noise=true)", **toy), next(iter(toy["noisy"].items()))
    sl.apply(model, toy["noisy"], tmp_path / "out.ark", noise=toy["noise"])
    np.testing.assert_array_equal(read(tmp_path / "out.ark")[id], model.apply(y, noise=toy["noise"][id]))
    with pytest.raises(sl.UtteranceError, match="--noise"):
        model.apply(y)


@pytest.mark.parametrize("labelled", [True, False])
def test_each_environment_gets_its_own_model(toy, labelled):
    channel = {id: np.eye(13)[3] * (60 if name == "hiss" else -60) for id, name in toy["utt2env"].items()}
    noisy = {id: matrix + channel[id] for id, matrix in toy["clean"].items()}
    text = "per-environment(splice(components=1, transform=bias), clusters=2, select={}, memory=0.5)"
    data = {"noisy": noisy, "clean": toy["clean"], "utt2env": toy["utt2env"] if labelled else None}
    assert distance(sl.fit(text.format("utterance"), **data), noisy, toy["clean"]) < 1e-3
    changing = sl.fit(text.format("frame"), **data).apply(joined(noisy))
    assert np.mean(np.abs(changing - joined(toy["clean"])).max(axis=1) < 1e-3) > 0.95


def test_bias_adaptation_removes_any_constant(pairs):
    model, y = (
        sl.fit("bias-adapt(splice(components=8, transform=bias))", **pairs),
        next(iter(pairs["noisy"].values())),
    )
    np.testing.assert_allclose(model.apply(y + np.arange(13) * 5), model.apply(y), atol=1e-2)


def test_mllr_adapts_each_environment_in_a_pipe_and_keeps_the_order(toy, pairs, cli, tmp_path):
    shifted = {
        id: matrix + (4 if toy["utt2env"][id] == "hiss" else -4) for id, matrix in reversed(toy["noisy"].items())
    }
    clean, stream = dict(reversed(toy["clean"].items())), io.BytesIO()
    kaldiio.save_ark(stream, shifted)
    (tmp_path / "utt2env").write_text("".join(f"{id} {name}\n" for id, name in toy["utt2env"].items()))
    sl.fit("mllr(m-splice(components=8))", **pairs, output=tmp_path / "m")
    adapted = dict(
        kaldiio.load_ark(
            io.BytesIO(cli("apply", "m", "ark:-", "ark:-", "--utt2env", "utt2env", stdin=stream.getvalue()).stdout)
        )
    )
    assert list(adapted) == list(shifted)
    assert distance(None, adapted, clean) < 0.8 * distance(sl.fit("m-splice(components=8)", **pairs), shifted, clean)


def test_mllr_on_a_short_utterance_moves_only_a_bias(pairs):
    model, y = sl.fit("mllr(splice(components=1, transform=bias))", **pairs), next(iter(pairs["noisy"].values()))
    np.testing.assert_allclose((model.apply(y) - y).std(axis=0), 0, atol=1e-4)
    np.testing.assert_allclose(model.apply(y + 3), model.apply(y), atol=1e-3)


def test_group_statistics_reach_stages_inside_wrappers(toy, tmp_path):
    for name, text in {"bare": "cmn(per=speaker)", "wrapped": "smooth(per-environment(cmn(per=speaker)))"}.items():
        sl.apply(sl.fit(text, **toy), toy["noisy"], tmp_path / f"{name}.ark", utt2spk=toy["utt2spk"])
    assert_same(read(tmp_path / "wrapped.ark"), read(tmp_path / "bare.ark"), 1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mllr(cmn | splice)", "HasMovableGMM"),
        ("bias-adapt(neural)", "HasGMM"),
        ("nmn(cmn | splice)", "Put that outside"),
        ("cmn | nmn(splice, noise=recursive)", "before any normaliser"),
    ],
)
def test_a_wrapper_refuses_what_it_cannot_wrap(pairs, text, message):
    with pytest.raises(sl.PipelineError, match=message):
        sl.fit(text, **pairs)


@pytest.mark.parametrize("labels", ["text", "binary alignments", "text alignments"])
def test_pseudo_clean_targets_are_smooth_and_follow_the_speech(toy, tmp_path, labels):
    given = {"text": toy["text"]}
    if labels != "text":
        aligned = sl.train_recogniser(toy["clean"], text=toy["text"], states=3).align(
            list(toy["clean"].values()), list(toy["text"].values())
        )
        with kaldiio.WriteHelper(f"ark:{tmp_path}/ali") as write:
            for id, states in zip(toy["clean"], aligned, strict=True):
                write(id, states.astype(np.int32))
        if labels.startswith("text"):
            (tmp_path / "ali").write_text(
                "".join(f"{id} {' '.join(map(str, row))} \n" for id, row in zip(toy["clean"], aligned, strict=True))
            )
        given = {"alignments": f"ark:{tmp_path}/ali"}
    sl.fit(
        f'cmn | p-splice(splice(components=4), gaussians=1, targets="ark,t:{tmp_path}/targets")',
        noisy=toy["noisy"],
        **given,
    )
    targets = joined(read(f"ark:{tmp_path}/targets"))
    clean = joined({id: matrix - matrix.mean(axis=0) for id, matrix in toy["clean"].items()})
    assert np.corrcoef(targets[:, 0], clean[:, 0])[0, 1] > 0.9
    assert np.median(np.abs(np.diff(targets, axis=0))) < 0.5 * np.median(np.abs(np.diff(joined(toy["noisy"]), axis=0)))


def test_alignments_of_another_length_are_refused(toy):
    with pytest.raises(sl.UtteranceError, match=r"speaker0-0000 has \d+ frames and its alignment 5"):
        sl.fit("p-splice", noisy=toy["noisy"], alignments={id: [0] * 5 for id in toy["noisy"]})


def test_without_a_lead_in_the_tracker_recovers_from_opening_speech():
    train, test = drifting(0), drifting(1)
    text = "nmn(splice(components=2), noise=recursive(lead_in={}))"
    trackers = {
        lead_in: sl.fit(text.format(lead_in), **train).pipeline.stages[0].noise for lead_in in ("true", "false")
    }

    def error(lead_in, cut):
        errors = []
        for id, noisy in test["noisy"].items():
            noise = test["noise"][id]
            start = np.argmax(noisy[:, 0] - noise[:, 0] > 5) if cut else 0
            estimate = trackers[lead_in].estimate(Utterance(id, noisy[start:].astype(np.float32)))
            errors.append(np.square(estimate - noise[start:])[:, 0].mean())
        return np.mean(errors)

    assert error("false", cut=True) < 0.7 * error("true", cut=True)
    assert error("false", cut=False) < error("true", cut=False)
