"""The reader of final.mdl, on the tiny systems that tests/data/kaldi/make.sh had Kaldi train."""

import struct
import tracemalloc

import numpy as np
import pytest

import splice_lhotse as sl
from helpers import KALDI, integer_table
from splice_lhotse.kaldi import are_transition_ids, read_array, read_model

BINARY, TEXT = "exp/lda/final.mdl", "exp/text/final.mdl"


@pytest.mark.parametrize(
    ("name", "row"),
    [(BINARY, "final"), (TEXT, "final"), ("other/tuples.mdl", "tuples"), ("other/tuples-text.mdl", "tuples")],
)
def test_every_transition_has_the_pdf_that_ali_to_pdf_gives(name, row):
    expected = integer_table(KALDI / "answers/every-transition.pdf")[row]
    np.testing.assert_array_equal(read_model(KALDI / name).pdf_ids[1:], expected)


def test_text_and_binary_files_hold_the_same():
    for binary, text in zip(read_model(KALDI / BINARY).pdfs, read_model(KALDI / TEXT).pdfs, strict=True):
        for name in ("weights", "means", "variances"):
            np.testing.assert_allclose(getattr(text, name), getattr(binary, name), rtol=1e-5)
    for name in ("final.mat", "final.occs"):
        np.testing.assert_allclose(*(read_array(KALDI / "exp" / form / name) for form in ("text", "lda")), rtol=1e-5)


@pytest.mark.parametrize("kind", ["nnet3", "chain", "nnet2", "nnet1"])
def test_a_neural_model_is_refused_by_name(kind):
    with pytest.raises(sl.DataError, match=rf"\.mdl is a.* {kind} .*command:"):
        read_model(KALDI / "other" / f"{kind}.mdl")


def mutations(data, rng, count):
    """Most land in the first bytes, which hold the structure."""
    absurd = [struct.pack("<i", n) for n in (-1, 0, 2**31 - 1)] + [b"\xff\xff\xff\x7f", b" 999999999 ", b" nan ", b"]"]
    for _ in range(count):
        at = int(len(data) * rng.random() ** 2)
        patch = [*absurd, rng.bytes(1), b""][rng.integers(len(absurd) + 2)]
        yield data[:at] + patch + data[at + rng.choice([0, len(patch), 30]) :]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [BINARY, TEXT, "other/tuples.mdl", "exp/lda/final.mat", "exp/text/final.mat"])
def test_a_damaged_file_is_refused_or_still_makes_sense(name, tmp_path):
    data, path, rng = (KALDI / name).read_bytes(), tmp_path / "damaged", np.random.default_rng(0)
    read = read_array if name.endswith(".mat") else read_model
    for size in np.linspace(0, len(data) - 4, 20, dtype=int):
        path.write_bytes(data[:size])
        with pytest.raises(sl.DataError, match=r"damaged is damaged"):
            read(path)
    for damaged in mutations(data, rng, 60):
        path.write_bytes(damaged)
        try:
            found = read(path)
        except sl.DataError as error:
            assert str(error).startswith(f"{path} is damaged") and str(error).isprintable()
            continue
        arrays = [found] if read is read_array else [gmm.means / np.sqrt(gmm.variances) for gmm in found.pdfs]
        assert all(np.isfinite(array).all() for array in arrays)
        assert read is read_array or set(found.pdf_ids) <= set(range(len(found.pdfs)))


@pytest.mark.parametrize("before", [b"<Topology> ", b"<Triples> ", b"<LogProbs> FV ", b"<NUMPDFS> ", b"<INV_VARS> FM "])
def test_an_absurd_count_takes_no_memory(before, tmp_path):
    head, _, rest = (KALDI / BINARY).read_bytes().partition(before)
    (tmp_path / "m").write_bytes(head + before + struct.pack("<bi", 4, 2**31 - 1) + rest[5:])
    tracemalloc.start()
    with pytest.raises(sl.DataError, match="claims"):
        read_model(tmp_path / "m")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


@pytest.mark.parametrize("system", ["deltas", "lda"])
def test_even_one_short_utterance_shows_its_kind_of_ids(system):
    for path in integer_table(KALDI / f"answers/{system}.ali").values():
        assert are_transition_ids([path])
        assert are_transition_ids([path[::-1]])  # as with --reorder=false
    for path in integer_table(KALDI / f"answers/{system}.pdf").values():
        assert not are_transition_ids([path]) and not are_transition_ids([path + 1])
