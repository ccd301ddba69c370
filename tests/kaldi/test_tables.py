import codecs
import gzip
import io
import pickle
import struct
import tempfile
from pathlib import Path

import kaldi_native_io
import kaldiio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import splice_lhotse as sl
from helpers import assert_same, read, table
from splice_lhotse.inputs.tally import Skipped, Tally
from splice_lhotse.kaldi.specifiers import Location, ReadSpecifier, WriteSpecifier


@pytest.fixture
def three(toy, tmp_path, monkeypatch):
    """Three matrices, which kaldiio has written to in.ark and in.scp in the working directory."""
    monkeypatch.chdir(tmp_path)
    matrices = dict(zip(["a", "bé", "語"], toy["noisy"].values(), strict=False))
    kaldiio.save_ark("in.ark", matrices, scp="in.scp")
    return matrices


@pytest.mark.parametrize(
    ("ours", "theirs", "atol"),
    [
        ("mfcc.ark", "mfcc.ark", 0),
        ("mfcc.scp", "mfcc.ark", 0),
        ("mfcc.txt.ark", "mfcc.ark", 1e-4),
        ("mfcc.compressed.ark", "mfcc.decompressed.ark", 2e-5),
        ("cmvn.ark", "cmvn.ark", 0.1),
        ("htk", "mfcc.ark", 0),
    ],
)
def test_we_read_what_kaldi_wrote(kaldi, ours, theirs, atol):
    assert_same(read(kaldi / ours), dict(kaldiio.load_ark(str(kaldi / theirs))), atol)


@pytest.mark.parametrize(("options", "expected"), [({}, "mfcc.ark"), ({"compress": True}, "mfcc.compressed.ark")])
def test_we_write_kaldis_own_bytes(kaldi, tmp_path, options, expected):
    sl.apply(None, kaldi / "mfcc.ark", tmp_path / "out.ark", **options)
    assert (tmp_path / "out.ark").read_bytes() == (kaldi / expected).read_bytes()


def test_htk_files_come_back_byte_for_byte(kaldi, tmp_path):
    sl.apply(None, f"htk:{kaldi}/htk", f"htk:{tmp_path}/out")
    for path in (kaldi / "htk").iterdir():
        assert (tmp_path / "out" / f"{path.stem}.htk").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(("kind", "size", "message"), [(0o2006, 8, "SAVECOMPRESSED"), (6, 7, "truncated")])
def test_odd_htk_files_are_explained(tmp_path, kind, size, message):
    (tmp_path / "a.mfc").write_bytes(struct.pack(">iihH", 2, 100000, 4, kind) + bytes(size))
    with pytest.raises(sl.DataError, match=message):
        read(tmp_path)


@pytest.mark.parametrize(
    ("flags", "compress", "atol"), [("ark,scp", False, 0), ("ark,scp,t", False, 0), ("ark,scp", True, 0.5)]
)
def test_other_readers_read_what_we_write(three, flags, compress, atol):
    sl.apply(None, three, f"{flags}:out.ark,out.scp", compress=compress)
    assert_same(dict(kaldiio.load_ark("out.ark")), three, atol)
    with kaldi_native_io.SequentialFloatMatrixReader("scp:out.scp") as reader:
        assert_same({key: matrix.copy() for key, matrix in reader}, three, atol)
    assert all(Path(location).is_absolute() for location in table(Path("out.scp")).values())


@pytest.mark.parametrize("method", [2, 3, 5])
def test_every_compression_format_is_read(three, method):
    kaldiio.save_ark("c.ark", three, compression_method=method)
    assert_same(read("c.ark"), dict(kaldiio.load_ark("c.ark")), 1e-4)


keys = st.text(st.characters(min_codepoint=33, codec="utf-8", exclude_characters="\ufeff"), min_size=1, max_size=6)


@given(st.data(), st.sampled_from(["ark,scp", "ark,t,scp"]))
def test_any_table_survives_a_round_trip(data, flags):
    dim = data.draw(st.integers(1, 5))
    matrix = arrays(
        np.float32, array_shapes(max_dims=1).map(lambda shape: (*shape, dim)), elements=st.floats(-1e6, 1e6, width=32)
    )
    matrices = data.draw(st.dictionaries(keys, matrix, min_size=1, max_size=4))
    with tempfile.TemporaryDirectory() as folder:
        sl.apply(None, matrices, f"{flags}:{folder}/t.ark,{folder}/t.scp")
        assert_same(read(f"{folder}/t.ark"), matrices)
        assert_same(read(f"{folder}/t.scp"), matrices)


@given(
    st.text("ab /.,:", min_size=1), st.integers(0, 10**12), st.none() | st.tuples(st.integers(0, 5), st.integers(5, 99))
)
def test_any_location_is_parsed_back(path, offset, rows):
    assert Location.parse(f"{path}:{offset}" + (f"[{rows[0]}:{rows[1]}]" if rows else "")) == Location(
        path, offset, rows
    )


@given(st.lists(st.sampled_from(["ark", "scp", "t", "p", "x", ",", ":", "-", "|", " ", ".ark", "a"]), max_size=8))
def test_any_specifier_is_understood_or_refused(tokens):
    for kind in (ReadSpecifier, WriteSpecifier):
        try:
            parsed = kind.parse("".join(tokens))
        except sl.SpliceError:
            continue
        assert parsed is None or getattr(parsed, "location", None) or parsed.ark


FORMS = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16, big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", " \t").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_files_read_alike_however_they_were_saved(three, form):
    Path("odd.scp").write_bytes(FORMS[form](Path("in.scp").read_text("utf-8")))
    Path("text").write_bytes(FORMS[form]("a one two\nbé\n語 three\n"))
    sl.apply(None, "odd.scp", "out", text="text")
    assert_same(read("out"), three)
    assert [utterance.text for utterance in sl.read("out")] == ["one two", "", "three"]


@pytest.mark.parametrize(("encoding", "message"), [("latin-1", "2.*Latin-1"), ("utf-16-le", "1.*UTF-16 without")])
def test_an_undeclared_encoding_is_refused_by_name(three, encoding, message):
    Path("old.scp").write_bytes("a in.ark:2\nbé in.ark:2\n".encode(encoding))
    with pytest.raises(sl.DataError, match=f"old.scp, line {message}"):
        read("old.scp")


@pytest.mark.parametrize(
    "source", ["ark,s,cs:in.ark", "scp,bg,o:in.scp", "ark:cat in.ark |", "ark:gzip -c in.ark |", "scp:cat in.scp |"]
)
def test_flags_and_typed_commands_work(three, source):
    assert_same(read(source), three)


def test_gzipped_and_piped_output(three):
    for destination in ("ark:| gzip > out.ark.gz", "out.ark.gz"):
        sl.apply(None, three, destination)
        assert gzip.decompress(Path("out.ark.gz").read_bytes()) == Path("in.ark").read_bytes()
        assert_same(read("out.ark.gz"), three)


def test_paths_with_spaces_and_commas(three):
    sl.apply(None, three, "ark,scp:my files, 2/a,b.ark,my files, 2/a,b.scp")
    assert_same(read("my files, 2/a,b.scp"), three)


def test_ranges_are_inclusive(three):
    Path("r.scp").write_text("x in.ark:2[3:9,1:4]\ny in.ark:2[:,1:4]\n")
    assert_same(read("r.scp"), {"x": three["a"][3:10, 1:5], "y": three["a"][:, 1:5]})


def test_commands_inside_an_scp_run_only_on_request(three):
    Path("c.scp").write_text("a touch ran; tail -c +3 in.ark |\n")
    with pytest.raises(sl.DataError, match="--allow-commands"):
        read("c.scp")
    assert not Path("ran").exists()
    assert_same(read("c.scp", allow_commands=True), {"a": three["a"]})


@pytest.mark.parametrize("options", [{}, {"text": True}, {"compression_method": 2}])
def test_an_archive_cut_anywhere_inside_an_entry_is_refused(tmp_path, options):
    first, whole = io.BytesIO(), io.BytesIO()
    kaldiio.save_ark(first, {"first": np.ones((9, 2), np.float32)}, **options)
    kaldiio.save_ark(whole, dict.fromkeys(["first", "second"], np.ones((9, 2), np.float32)), **options)
    data, between = whole.getvalue().rstrip(b"\n"), (len(first.getvalue()), len(first.getvalue().rstrip(b"\n")))
    for size in set(range(len(data))) - set(between):
        (tmp_path / "cut.ark").write_bytes(data[:size])
        with pytest.raises(sl.DataError, match=r"cut\.ark"):
            read(tmp_path / "cut.ark")


def header(rows, columns):
    return b"a \0BFM " + struct.pack("<bibi", 4, rows, 4, columns)


BROKEN = {
    "claims": header(2**31 - 1, 13),
    "-1 × 13": header(-1, 13),
    "truncated": header(10**7, 13),
    "is empty": header(0, 0),
    "NaN": header(1, 1) + struct.pack("<f", np.nan),
    "twice": 2 * (header(1, 1) + bytes(4)),
    "a vector": b"a \0BFV \4\1\0\0\0" + bytes(4),
    "ragged": b"a [\n 1 2\n 3 ]\n",
    "prefix scp:": b"a other.ark:12\n",
    "not a Kaldi archive": b"\x00\x01\x02",
    "Latin-1": b"\xe9" + header(1, 1) + bytes(4),
    "no utterances": b"",
}


@pytest.mark.parametrize("cause", BROKEN)
@pytest.mark.parametrize("source", ["bad.ark", "ark:cat bad.ark |"])
def test_broken_archives_are_refused_by_cause(three, source, cause):
    Path("bad.ark").write_bytes(BROKEN[cause])
    with pytest.raises(sl.DataError, match=rf"bad\.ark.*{cause}"):
        sl.apply(None, source, "out.ark")
    assert not Path("out.ark").exists()


@pytest.mark.parametrize(
    ("source", "destination", "message"),
    [
        ("ark:cat in.ark; exit 3 |", "out.ark", "status 3"),
        ("ark:false | cat |", "out.ark", "status 1"),
        ("in.ark", "ark:| cat > /dev/null; exit 4", "status 4"),
        ("missing.ark", "out.ark", "missing.ark: No such file"),
        ("ark,z:in.ark", "out.ark", "unknown flag 'z'"),
        ("in.ark", "out.scp", "ark,scp:"),
        ("in.ark", "akr:out", "wspecifier"),
        ("in.ark", "ark,scp:-,out.scp", "plain file"),
        ({"a b": [[1.0]]}, "out.ark", "white space"),
    ],
)
def test_failing_pipes_and_wrong_names_are_errors(three, source, destination, message):
    with pytest.raises(sl.SpliceError, match=message):
        sl.apply(None, source, destination)
    assert not list(Path().glob("*out*"))


def test_bad_utterances_can_be_skipped_and_are_listed(three, model_file):
    kaldiio.save_ark("bad.ark", {"nan": three["a"] * np.nan, "wide": np.tile(three["a"], 3)}, scp="bad.scp")
    Path("all.scp").write_bytes(b"gone gone.ark:3\n" + Path("bad.scp").read_bytes() + 2 * Path("in.scp").read_bytes())
    for source, skip in (("all.scp", True), ("scp,p:all.scp", False)):
        summary = sl.apply(model_file, source, "out.ark", skip_bad=skip)
        assert [id for id, _ in summary.skipped] == ["gone", "nan", "wide", *three]
        assert list(read("out.ark")) == list(three) and summary.done == 3
    with pytest.raises(sl.DataError, match="No utterance"):
        sl.apply(model_file, "bad.scp", "none.ark", skip_bad=True)


def test_the_odd_one_out_is_skipped_even_if_it_comes_first(three):
    summary = sl.apply(None, {"wide": np.ones((5, 39)), **three}, "out.ark", skip_bad=True)
    assert [id for id, _ in summary.skipped] == ["wide"]


def test_many_skips_add_up_in_order_and_are_not_copied_each_time():
    skips = [Skipped(str(number), "") for number in range(5000)]
    before = sum((Tally(skipped=(skip,)) for skip in skips[:-1]), Tally())
    after = before + Tally(skipped=skips[-1:])
    assert after.skipped.runs[0] is before.skipped.runs[0] and len(after.skipped.runs) < 14
    assert list(before.skipped) == skips[:-1]
    assert list(pickle.loads(pickle.dumps(after + before)).skipped) == skips + skips[:-1]


def test_a_folder_of_data_directories_names_them(three):
    for name in ("dev", "train"):
        sl.apply(None, three, f"data/{name}")
    with pytest.raises(sl.DataError, match=r"Name one of those in it: .*data/dev, .*data/train"):
        read("data")
