"""Kaldi's conventions, against other libraries. These always run, unlike the comparisons with Kaldi's own files."""

from pathlib import Path

import kaldi_native_io as kaldi_io
import numpy as np
import pytest
from scipy.signal import savgol_filter
from sklearn.preprocessing import StandardScaler

import splice_lhotse as sl
from helpers import assert_same, read
from splice_lhotse.numerics import add_deltas

pytestmark = pytest.mark.usefixtures("here")

RNG = np.random.default_rng(0)
MATRICES = {id: RNG.normal(9, 4, (frames, 5)).astype(np.float32) for id, frames in (("a", 40), ("b", 7), ("c", 1))}


def test_deltas_are_the_slopes_of_lines_through_five_frames():
    def slopes(frames):
        return savgol_filter(frames, 5, 1, deriv=1, axis=0)

    for features in MATRICES.values():
        padded = np.pad(features.astype(float), ((4, 4), (0, 0)), "edge")  # Kaldi repeats the static frames alone
        expected = np.hstack([padded, slopes(padded), slopes(slopes(padded))])[4:-4]
        np.testing.assert_allclose(add_deltas(features), expected, atol=1e-4)


@pytest.mark.parametrize("name", ["cmn", "mvn"])
def test_a_speakers_normalisation_is_scikit_learns(name):
    speakers = dict.fromkeys(MATRICES, "one")
    sl.apply(sl.fit(f"{name}(per=speaker)", noisy=MATRICES, utt2spk=speakers), MATRICES, "out.ark", utt2spk=speakers)
    scaler = StandardScaler(with_std=name == "mvn").fit(np.concatenate(list(MATRICES.values())))
    assert_same(read("out.ark"), {id: scaler.transform(matrix) for id, matrix in MATRICES.items()}, 1e-4)


def test_an_archive_has_the_bytes_that_kaldis_writer_gives():
    with kaldi_io.FloatMatrixWriter("ark:theirs.ark") as writer:
        for id, matrix in MATRICES.items():
            writer[id] = matrix
    sl.apply(None, MATRICES, "ours.ark")
    assert Path("ours.ark").read_bytes() == Path("theirs.ark").read_bytes()


def test_kaldis_reader_takes_our_htk_files():
    sl.apply(None, MATRICES, "htk:out")
    Path("htk.scp").write_text("".join(f"{id} out/{id}.htk\n" for id in MATRICES))
    with kaldi_io.SequentialHtkMatrixReader("scp:htk.scp") as reader:
        assert_same({id: matrix.copy() for id, (matrix, _) in reader}, MATRICES, 0)
