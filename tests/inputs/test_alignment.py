"""Pairs from two microphones, which start at different times and drift apart."""

import numpy as np
import pytest
import soundfile
from scipy import signal

import splice_lhotse as sl
from helpers import distance, hiss, read
from splice_lhotse.features.kaldi_frontend import KaldiFrontend
from splice_lhotse.numerics.lag import Lag, find_lag
from splice_lhotse.numerics.steadiness import steady_span

RATE, SPLICE = 16000, "splice(components=8)"
MFCC = KaldiFrontend.default(RATE)


@pytest.fixture(scope="module")
def speech(read_speech):
    return np.concatenate([samples for samples, _ in read_speech.values()])


def far(samples, seconds=0.0, ppm=0, seed=0):
    """What a noisy second microphone records, if the speech reaches it so much later and its clock runs fast."""
    samples = signal.resample(samples, round(len(samples) * (1 + ppm / 1e6))) if ppm else samples
    moved = np.pad(samples, (round(seconds * RATE), 0)) if seconds > 0 else samples[round(-seconds * RATE) :]
    return (moved + 0.1 * hiss(len(moved) / RATE, RATE, seed)).astype(np.float32)


def folder(path, recordings):
    path.mkdir()
    for number, samples in enumerate(recordings):
        soundfile.write(path / f"{number}.wav", samples, RATE, "FLOAT")
    return path


@pytest.mark.parametrize(("seconds", "ppm"), [(0.1, 0), (-0.034, 0), (2, 500), (-2, -500), (0, 500)])
def test_the_offset_and_the_drift_are_found_to_a_quarter_of_a_frame(speech, seconds, ppm):
    speech = np.concatenate([speech, speech[::-1]])
    noisy = MFCC.compute(far(speech, seconds, ppm), RATE)
    lag, ends = find_lag(noisy, MFCC.compute(speech, RATE), None), np.array([0, len(noisy)])
    np.testing.assert_allclose(lag.at(ends), 100 * seconds + ppm / 1e6 * (ends - 100 * seconds), atol=0.25)


def test_aligned_pairs_stay_as_they_are_even_in_a_room(speech, shared):
    clean = MFCC.compute(speech, RATE)
    for path in sorted((shared / "rooms/train").glob("*.flac"))[:4]:
        response = soundfile.read(path)[0]
        wet = signal.fftconvolve(speech, response)[np.abs(response).argmax() :][: len(speech)]
        assert find_lag(MFCC.compute(far(wet * speech.std() / wet.std()), RATE), clean, 0) == Lag(0)


@pytest.mark.parametrize("seed", range(10))
def test_so_do_pairs_whose_columns_are_mixed(seed):
    rng = np.random.default_rng(seed)
    noisy = rng.normal(size=(rng.integers(100, 500), 4)).astype(np.float32)
    for matrix in (rng.normal(size=(4, 4)), -np.eye(4), np.eye(4)[::-1]):
        assert find_lag(noisy, (noisy @ matrix).astype(np.float32), 0) == Lag(0)


@pytest.mark.parametrize("stored", [False, True])
def test_the_model_is_as_good_as_from_aligned_pairs(speech, tmp_path, stored):
    *takes, test = np.array_split(speech, 5)
    offsets = [0.1, -0.5, 2, 0.033]
    sides = {
        "clean": takes,
        "aligned": [far(take, seed=seed) for seed, take in enumerate(takes)],
        "moved": [far(take, offsets[seed], 500, seed) for seed, take in enumerate(takes)],
    }
    sides = {name: (read if stored else str)(folder(tmp_path / name, audio)) for name, audio in sides.items()}
    with pytest.warns(sl.SpliceWarning, match=r"4 of 4 pairs were out of step.*from -(49|50)\d to \+(199|200)\d"):
        corrected = sl.fit(SPLICE, noisy=sides["moved"], clean=sides["clean"])
    aligned = sl.fit(SPLICE, noisy=sides["aligned"], clean=sides["clean"])
    pair = [{"u": MFCC.compute(samples, RATE)} for samples in (far(test, seed=9), test)]
    assert distance(corrected, *pair) < 1.03 * distance(aligned, *pair) < 0.9 * distance(None, *pair)


@pytest.mark.parametrize("fault", ["noisy side drops", "clean side drops", "late start", "other speech"])
def test_a_pair_that_loses_step_keeps_its_longest_steady_part(speech, fault):
    clean, noisy = (MFCC.compute(samples[: 30 * RATE], RATE) for samples in (speech, far(speech)))
    sides, steady = {
        "noisy side drops": ((np.delete(noisy, slice(2000, 2030), 0), clean), slice(2000)),
        "clean side drops": ((noisy, np.delete(clean, slice(2000, 2100), 0)), slice(2000)),
        "late start": ((np.delete(noisy, slice(970, 1000), 0), clean), slice(1000, None)),
        "other speech": ((np.concatenate([noisy[:2000], noisy[:1000]]), clean), slice(2000)),
    }[fault]
    pair = {name: {"u": side} for name, side in zip(("noisy", "clean"), sides, strict=True)}
    with pytest.warns(sl.SpliceWarning, match=r"1 pairs lose step.*1\d s of them go unused: u\."):
        report = sl.evaluate({"none": None}, pair["noisy"], clean=pair["clean"])
    assert report.total("none").distance == pytest.approx(distance(None, {0: noisy[steady]}, {0: clean[steady]}), 0.05)
    with pytest.raises(sl.DataError, match="lose step"):
        sl.fit(SPLICE, **pair, text={"u": "words for all of it"})


def test_a_pause_or_a_loud_noise_is_no_loss_of_step(speech):
    paused = np.concatenate([speech[: 10 * RATE], 1e-3 * hiss(10, RATE, seed=1), speech[10 * RATE : 30 * RATE]])
    drowned = far(paused) + np.pad(30 * hiss(10, RATE, seed=2), (30 * RATE, 0))
    assert steady_span(MFCC.compute(drowned, RATE), MFCC.compute(paused, RATE), Lag(0)) is None


@pytest.fixture
def one_wrong(speech):
    clean = {f"u{n}": MFCC.compute(speech[n * 4 * RATE :][: 4 * RATE], RATE) for n in range(5)}
    noisy = {f"u{n}": MFCC.compute(far(speech[n * 4 * RATE :][: 4 * RATE]), RATE) for n in range(4)}
    return {"noisy": noisy, "clean": {"u0": clean["u0"], "u1": clean["u4"], "u2": clean["u2"], "u3": clean["u3"]}}


def test_pairs_of_different_speech_are_left_out_and_named(one_wrong):
    with pytest.warns(sl.SpliceWarning, match="do not hold the same speech.*: u1$"):
        assert sl.fit(SPLICE, **one_wrong).training["utterances"] == 3
    assert sl.fit(SPLICE, **one_wrong, align=False).training["utterances"] == 4
    with pytest.raises(sl.DataError, match=r"No utterance.*--no-align"):
        sl.fit(SPLICE, **{side: {"u1": matrices["u1"]} for side, matrices in one_wrong.items()})


def test_a_test_set_is_decoded_whole_whatever_its_clean_side(one_wrong):
    noisy, clean, heard = one_wrong["noisy"], {**one_wrong["clean"], "u2": one_wrong["clean"]["u2"][50:]}, []
    text = dict.fromkeys(noisy, "a")
    report = sl.evaluate(
        {"none": None}, noisy, clean=clean, text=text, recogniser=lambda x: heard.append(len(x)) or "a"
    )
    assert heard == [400] * 4 and [bool(score.cells) for score in report.scores] == [True, False, False, True]
    assert f"{report.total('none').distance:.2f}"[:-1] in str(report)


@pytest.mark.parametrize("paired", [False, True])
def test_sides_on_different_sample_scales_get_a_warning(speech, paired):
    noisy, clean = {"u": MFCC.compute(32768 * far(speech), RATE)}, {"u" if paired else "v": MFCC.compute(speech, RATE)}
    with pytest.warns(sl.SpliceWarning, match=r"9\d dB louder.*±32768"):
        sl.fit(SPLICE if paired else "cmn(level=clean)", noisy=noisy, clean=clean)
