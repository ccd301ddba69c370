"""`kaldi:`, against what Kaldi's own scripts made of the tiny systems in tests/data/kaldi."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch

import splice_lhotse as sl
import tones
from helpers import KALDI, integer_table, put, read, table
from splice_lhotse.kaldi import read_model, write_archive
from splice_lhotse.plugin import Utterance
from splice_lhotse.testing import check_recogniser
from splice_lhotse_recognisers.kaldi import Kaldi, loss
from splice_lhotse_recognisers.kaldi.gaussians import CAP
from splice_lhotse_recognisers.kaldi.observations import Observations
from splice_lhotse_recognisers.kaldi.trajectories import likeliest_features

needs_kaldi = pytest.mark.skipif(not shutil.which("gmm-latgen-faster"), reason="needs Kaldi's programs on the PATH")
pytestmark = pytest.mark.usefixtures("here")
ANSWERS, DELTAS = KALDI / "answers", f"kaldi:{KALDI}/exp/deltas"
both_systems = pytest.mark.parametrize("system", ["deltas", "lda"])


def opened(system, **options):
    return Kaldi(str(KALDI / "exp" / system), **options)


def speakers(alignments=None):
    """The clean test speech, a list for each speaker."""
    texts, paths = table(ANSWERS / "test.text"), integer_table(ANSWERS / alignments) if alignments else {}
    utterances = [
        Utterance(id, features, text=texts[id], speaker=id[:2], alignment=paths.get(id))
        for id, features in read(ANSWERS / "test.ark").items()
    ]
    return utterances[:2], utterances[2:]


def heard(recogniser):
    noisy = read(ANSWERS / "noisy.ark")
    mixed = dict(sorted(noisy.items(), key=lambda item: item[0][::-1]))  # the speakers take turns
    return dict(recogniser.transcribe_speakers(mixed, {id: id[:2] for id in mixed}))


def answers(name):
    return {id: words.strip() for id, words in table(ANSWERS / name).items()}


@pytest.fixture
def recipe():
    """A copy that may be changed, under a name that could upset a shell, or a reader of logs."""
    return Path(shutil.copytree(KALDI, Path("ERROR analysis 'é'").absolute()))


@pytest.mark.parametrize(("system", "answer"), [("deltas", "deltas"), ("lda", "lda"), ("text", "lda")])
def test_likelihoods_are_those_of_gmm_compute_likes(system, answer):
    recogniser, expected = opened(system), read(f"ark:{ANSWERS}/{answer}.likes")
    gaussians = recogniser.loss().gaussians
    for group in speakers():
        for one, frames in zip(group, recogniser.observe.normalised([one.features for one in group]), strict=True):
            found = gaussians.log_likelihoods(torch.tensor(recogniser.observe(frames)).float()).numpy()
            is_near = expected[one.id] > expected[one.id].max(axis=1, keepdims=True) - 45
            np.testing.assert_allclose(found[is_near], expected[one.id][is_near], atol=0.01)
            assert (found < found.max(axis=1, keepdims=True) - 44)[~is_near].all()


@needs_kaldi
@pytest.mark.parametrize(
    ("cmvn", "options", "columns"),
    [
        ("", "", None),
        ("--norm-vars=true", "--delta-order=3 --delta-window=1", None),
        ("--norm-means=false --norm-vars=false", "--delta_order=0", None),
        ("--norm_vars", "", 9 * 3),
        ("--norm-vars=F", "--left-context=0 --right-context=2", 3 * 3 + 1),
    ],
)
def test_observations_are_those_of_kaldis_programs(cmvn, options, columns):
    rng = np.random.default_rng(0)
    speaker = {f"u{frames:02}": rng.normal(3, 2, (frames, 3)).astype(np.float32) for frames in (1, 3, 20)}
    with Path("feats.ark").open("wb") as file:
        write_archive(speaker, file)
    put({"cmvn_opts": cmvn, "splice_opts" if columns else "delta_opts": options})
    last = f"add-deltas {options} ark:- ark:out.ark"
    if columns:
        put({"final.mat": "[\n" + "\n".join(" ".join(map(str, row)) for row in rng.normal(size=(5, columns))) + " ]"})
        last = f"splice-feats {options} ark:- ark:- | transform-feats final.mat ark:- ark:out.ark"
    script = f"compute-cmvn-stats ark:feats.ark stats && apply-cmvn {cmvn} stats ark:feats.ark ark:- | {last}"
    subprocess.run(script, shell=True, check=True, capture_output=True)
    expected = list(read("out.ark").values())
    observe = Observations.read(Path(), expected[0].shape[1])
    for frames, wanted in zip(observe.normalised(list(speaker.values())), expected, strict=True):
        np.testing.assert_allclose(observe(frames), wanted, atol=1e-4)


@needs_kaldi
@pytest.mark.parametrize("system", ["deltas", "lda", "sat"])
@pytest.mark.parametrize(("weight", "penalty"), [(12, 0), (40, 3)])
def test_it_hears_what_decode_sh_hears(system, weight, penalty):
    assert heard(opened(system, lm_weight=weight, word_penalty=penalty)) == answers(
        f"{system}.heard-{weight}-{penalty}"
    )


@needs_kaldi
def test_any_folder_name_serves(recipe):
    assert heard(Kaldi(str(recipe / "exp/deltas"))) == answers("deltas.heard-12-0")


def test_a_speaker_adapted_system_says_which_model_is_used(caplog):
    with caplog.at_level("INFO", "splice_lhotse"):
        assert opened("sat").model.name == opened("sat/final.mdl").model.name == "final.alimdl"
    assert "speaker-independent final.alimdl" in caplog.text


@needs_kaldi
@both_systems
def test_it_aligns_as_align_si_sh_does(system):
    expected, offered = integer_table(ANSWERS / f"{system}.pdf"), opened(system).loss()
    for group in speakers():
        written = [one.replace(text=f"{one.text.capitalize()} !") for one in group]
        for one, target in zip(group, offered.targets(written), strict=True):
            np.testing.assert_array_equal(target.pdf_ids, expected[one.id])


@needs_kaldi
def test_what_cannot_be_aligned_is_left_out():
    one, offered = speakers()[0][0], opened("deltas").loss()
    hopeless = [one.replace(text=text) for text in (None, "", "uno dos", "ONE " * 40)]
    assert offered.targets(hopeless) == [None] * 4
    assert [target is None for target in offered.targets([*hopeless, one])] == [True] * 4 + [False]


@pytest.mark.parametrize("kind", ["ali", "pdf"])
def test_alignments_of_either_kind_need_no_programs(kind, monkeypatch):
    monkeypatch.setenv("PATH", "")
    expected, offered = integer_table(ANSWERS / "deltas.pdf"), opened("deltas").loss()
    for one in (one for group in speakers(f"deltas.{kind}") for one in group):
        np.testing.assert_array_equal(offered.targets([one])[0].pdf_ids, expected[one.id])
        with pytest.raises(sl.DataError, match=f"{one.id} has the id"):
            offered.targets([one.replace(alignment=one.alignment + 100)])


@both_systems
def test_the_loss_is_the_cross_entropy_under_kaldis_likelihoods(system):
    offered, group = opened(system).loss(), speakers(f"{system}.pdf")[0]
    likes = read(f"ark:{ANSWERS}/{system}.likes")
    scores = loss.SCALE * torch.tensor(np.concatenate([likes[one.id] for one in group])) + offered.log_priors
    pdf_ids = torch.tensor(np.concatenate([one.alignment for one in group])).long()
    expected = torch.nn.functional.cross_entropy(scores, pdf_ids, reduction="none").clamp(max=CAP).mean()
    inputs = torch.nn.utils.rnn.pad_sequence([torch.tensor(one.features) for one in group], batch_first=True)
    lengths, targets = torch.tensor([len(one.features) for one in group]), offered.targets(group)
    assert float(offered(inputs, lengths, targets)) == pytest.approx(float(expected), rel=1e-3)
    assert float(offered(inputs + 7, lengths, targets)) == pytest.approx(float(expected), rel=1e-3)  # its own CMVN


@needs_kaldi
@both_systems
def test_it_keeps_a_recognisers_promises(system, recipe):
    (recipe / "conf/mfcc.conf").unlink()
    check_recogniser(f"kaldi:{recipe}/exp/{system}", text="ONE")


@both_systems
def test_the_likeliest_features_solve_their_least_squares_problem(system):
    from splice_lhotse.numerics import DiagGMM

    observe, rng = opened(system).observe, np.random.default_rng(0)
    pdfs = [DiagGMM(np.ones(1), gmm.means[:1], gmm.variances[:1]) for gmm in read_model(opened(system).model).pdfs]
    path = np.repeat([3, 7, 1], 3)
    means, variances = (np.concatenate([getattr(pdfs[id], name)[0] for id in path]) for name in ("means", "variances"))
    design = (
        np.column_stack([observe(unit.reshape(9, 6)).ravel() for unit in np.eye(9 * 6)]) / variances[:, None] ** 0.5
    )

    def misfit(features):
        return np.square(design @ features.ravel() - means / variances**0.5).sum()

    best = np.linalg.lstsq(design, means / variances**0.5, rcond=None)[0]
    assert misfit(likeliest_features(pdfs, observe, rng.normal(size=(9, 6)), path)) < 1.01 * misfit(best) + 0.05


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("exp/lda/final.mdl", None, "There is no .*final.mdl"),
        ("exp/lda/final.mdl", (KALDI / "other/chain.mdl").read_bytes(), "nnet3 or chain model.*command:"),
        ("exp/lda/final.mat", None, "Copy the whole folder"),
        ("exp/lda/splice_opts", "--left-context=5", "does not suit its splice_opts"),
        ("exp/lda/splice_opts", "--left-context=99999999", "cannot follow"),
        ("exp/lda/splice_opts", "--left-context=²".encode("latin-1"), "cannot follow"),
        ("exp/lda/cmvn_opts", "--skip-dims=0:1", "cmvn_opts has '--skip-dims=0:1'"),
        ("exp/lda/final.occs", "[ 1 2 ]", "final.occs is not that of"),
        ("exp/lda/phones.txt", "x 1\n", "other phones"),
        ("data/lang/L.fst", None, "lang=data/lang"),
        ("data/lang/words.txt", "ONE\n", "words.txt is not a table"),
        pytest.param("exp/lda/tree", "x", "compile-train-graphs ended", marks=needs_kaldi),
        pytest.param("exp/lda/graph/HCLG.fst", None, "mkgraph.sh", marks=needs_kaldi),
        pytest.param("exp/lda/graph/HCLG.fst", "x", "gmm-latgen-faster ended", marks=needs_kaldi),
        pytest.param("exp/lda/graph/words.txt", "ONE 2\n", "words.txt lacks", marks=needs_kaldi),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_a_broken_system_is_named(recipe, name, content, message):
    (recipe / name).unlink()
    put({} if content is None else {recipe / name: content})
    with pytest.raises(sl.RecogniserError, match=message):
        recogniser = Kaldi(str(recipe / "exp/lda"))
        recogniser.loss().targets(speakers()[0])
        heard(recogniser)


@pytest.mark.parametrize(
    "name", ["exp/lda", "exp/lda/graph", "exp/lda/final.mdl", "exp/sat/final.alimdl", "exp/lda/graph/HCLG.fst"]
)
def test_a_system_without_its_prefix_is_recognised(name):
    with pytest.raises(sl.ModelError, match=f"Kaldi.*kaldi:{KALDI}/{name[:7]}$"):
        sl.evaluate([], ANSWERS / "test.ark", text=ANSWERS / "test.text", recogniser=KALDI / name)


@pytest.mark.filterwarnings("ignore:No speaker can be held out")
def test_missing_programs_stop_a_fit_with_the_way_to_install_them(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(sl.RecogniserError, match="conda install"):
        sl.fit("cmn", noisy=ANSWERS / "noisy.ark", text=ANSWERS / "noisy.text", recogniser=DELTAS)


@pytest.mark.parametrize("config", ["--num-ceps=13", "--no-such-option=1"])
def test_a_recipes_config_is_not_taken_if_it_cannot_be_the_systems(recipe, config):
    assert Kaldi(str(recipe / "exp/lda")).frontend() == recipe / "conf/mfcc.conf"
    put({recipe / "conf/mfcc.conf": config})
    assert Kaldi(str(recipe / "exp/lda")).frontend() is None


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Data directories of noisy features: one to fit on, and one of other speakers."""
    folder = tmp_path_factory.mktemp("site")
    for seed, name in enumerate(["train", "test"], 5):
        audio = tones.write_data_dir(folder / f"{name}-audio", speakers=4, each=8, seed=seed, noise=0.1)
        sl.apply(None, audio, folder / name, frontend=KALDI / "conf/mfcc.conf")
    return folder


@needs_kaldi
@pytest.mark.parametrize(
    ("pipeline", "share"), [("mmi-splice(components=8)", 1), ("adapter(width=16, layers=1, updates=60)", 0.9)]
)
def test_a_method_learns_through_the_systems_loss(site, pipeline, share):
    model = sl.fit(pipeline, noisy=site / "train", loss=opened("deltas").loss())
    report = sl.evaluate({"none": None, "it": model}, site / "test", recogniser=DELTAS)
    assert report.total("it").errors < share * report.total("none").errors, report


@needs_kaldi
def test_the_system_teaches_and_judges_in_one_fit(site):
    model = sl.fit("p-splice(splice(components=8))", noisy=site / "train", dev=site / "test", recogniser=DELTAS)
    (row,) = model.training["choice"]["candidates"]
    total = sl.evaluate({"it": model}, site / "test", recogniser=DELTAS).total("it")
    assert row["rate"] == pytest.approx(100 * total.errors / total.words)
    assert row["rate"] < 0.8 * row["without"]
