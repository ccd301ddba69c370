import json
import subprocess
import sys
from pathlib import Path

import lhotse
import numpy as np
import pytest
import torch
from lhotse import CutSet, Fbank, FbankConfig, FeatureExtractor, Mfcc, MfccConfig, Recording
from lhotse.dataset import K2SpeechRecognitionDataset, OnTheFlyFeatures
from lhotse.utils import LOG_EPSILON
from torch.utils.data import DataLoader

import splice_lhotse as sl
from helpers import assert_same, read, validate_data_dir

FBANK = Fbank(FbankConfig(sampling_rate=8000, num_mel_bins=24))


@pytest.fixture(scope="module")
def path(mixed, tmp_path_factory):
    path = tmp_path_factory.mktemp("lhotse") / "model.safetensors"
    sl.fit("cmn | splice(components=4)", noisy=mixed.noisy, clean=mixed.clean, frontend=FBANK, output=path)
    return path


@pytest.fixture(scope="module")
def cuts(mixed):
    return mixed.noisy.subset(first=4).to_eager().sort_by_duration()


@pytest.fixture(scope="module")
def expected(cuts, path):
    return {cut.id: sl.load(path).apply(cut.compute_features(FBANK)) for cut in cuts}


@pytest.fixture
def extractor(path):
    return sl.CompensatedExtractor.from_model(path, base=FBANK)


def loaded(cuts, like):
    features = {cut.id: cut.load_features() for cut in cuts}
    return {id: features[id] for id in like}


def unbatched(batch, like):
    return {id: batch["inputs"][row, : len(matrix)] for row, (id, matrix) in enumerate(like.items())}


@pytest.mark.parametrize("route", ["one job", "two jobs", "batch", "collated batch"])
def test_stored_features(cuts, extractor, expected, tmp_path, route):
    if "batch" in route:
        stored = cuts.compute_and_store_features_batch(
            extractor, tmp_path / "f", num_workers=0, collate="collated" in route
        )
    else:
        stored = cuts.compute_and_store_features(extractor, tmp_path / "f", num_jobs=1 + ("two" in route))
    assert_same(loaded(stored, expected), expected, 1e-3)


def test_on_the_fly_in_a_spawned_worker(cuts, extractor, expected, path):
    dataset = K2SpeechRecognitionDataset(
        input_strategy=OnTheFlyFeatures(extractor), input_transforms=[sl.Compensate(path)]
    )
    (batch,) = DataLoader(dataset, sampler=[cuts], batch_size=None, num_workers=1, multiprocessing_context="spawn")
    assert_same(unbatched(batch, expected), {id: sl.load(path).apply(matrix) for id, matrix in expected.items()}, 1e-3)


def test_shar(cuts, extractor, expected, tmp_path):
    (tmp_path / "shar").mkdir()
    cuts.compute_and_store_features(extractor, tmp_path / "f").to_shar(
        tmp_path / "shar", {"features": "numpy", "recording": "wav"}
    )
    shar = CutSet.from_shar(in_dir=tmp_path / "shar")
    assert_same(loaded(shar, expected), expected, 1e-3)
    assert_same(read(shar), expected, 1e-3)


def test_yaml_is_found_in_a_fresh_process_and_stored_cuts_need_no_import(cuts, extractor, expected, tmp_path):
    extractor.to_yaml(tmp_path / "extractor.yaml")
    cuts.compute_and_store_features(extractor, tmp_path / "f").to_file(tmp_path / "cuts.jsonl")
    code = """
import lhotse, numpy
cut = next(iter(lhotse.CutSet.from_file("cuts.jsonl")))
padded = cut.pad(cut.duration + 1, direction="left").load_features()
import splice_lhotse.cuts
again = cut.compute_features(lhotse.FeatureExtractor.from_yaml("extractor.yaml"))
numpy.testing.assert_allclose(padded[100:], again, atol=1e-3)
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_a_config_does_not_follow_a_changed_model(extractor, model_file):
    with pytest.raises(sl.ModelError, match="has changed"):
        FeatureExtractor.from_dict({**extractor.to_dict(), "model": str(model_file)})


def test_another_base_is_reported(path):
    with pytest.warns(sl.SpliceWarning, match="high_freq was -400"):
        sl.CompensatedExtractor.from_model(
            path, base=Fbank(FbankConfig(sampling_rate=8000, num_mel_bins=24, high_freq=0))
        )


def test_a_kaldi_front_end_that_snips_edges_can_be_the_base(cuts, tmp_path):
    (tmp_path / "mfcc.conf").write_text("--sample-frequency=8000")
    sl.fit("cmn", noisy=cuts, frontend=tmp_path / "mfcc.conf", output=tmp_path / "m")
    stored = cuts.compute_and_store_features(sl.CompensatedExtractor.from_model(tmp_path / "m"), tmp_path / "f")
    sl.apply(tmp_path / "m", cuts, tmp_path / "out")
    snipped = CutSet.from_file(tmp_path / "out/cuts.jsonl.gz").to_eager()
    for written in (stored, snipped):
        lhotse.validate(written, read_data=True)
        K2SpeechRecognitionDataset()[written]
    assert_same({cut.id: cut.load_features()[:-2] for cut in stored}, loaded(snipped, cuts.ids))


def test_the_transform_keeps_padding_and_ignores_supervisions(cuts, expected, path, tmp_path):
    batch = K2SpeechRecognitionDataset(input_transforms=[sl.Compensate(path)])[
        cuts.compute_and_store_features(FBANK, tmp_path)
    ]
    assert_same(unbatched(batch, expected), expected, 1e-3)
    assert (batch["inputs"][-1, len(expected[cuts[-1].id]) :] == LOG_EPSILON).all()


@pytest.mark.parametrize(("dtype", "atol"), [(torch.float64, 1e-3), (torch.float16, 0.2), (torch.bfloat16, 1.5)])
@pytest.mark.parametrize("segments", [None, torch.tensor([[0, 5, 10], [0, 30, 10]], dtype=torch.int32)])
def test_the_transform_handles_any_dtype_and_padding_anywhere(cuts, expected, path, dtype, atol, segments):
    features, gap = torch.from_numpy(cuts[0].compute_features(FBANK)), torch.full((7, 24), LOG_EPSILON)
    batch = torch.cat([gap, features, gap, features])[None].to(dtype)
    result, wanted = (
        sl.Compensate(path)(before := batch.clone(), supervision_segments=segments),
        torch.from_numpy(expected[cuts[0].id]),
    )
    assert result.dtype == dtype and torch.equal(before, batch)
    np.testing.assert_allclose(result[0].float(), torch.cat([gap, wanted, gap, wanted]), atol=atol)


@pytest.mark.parametrize("stored", [False, True])
def test_apply_writes_cuts_that_point_into_the_archive(cuts, expected, path, tmp_path, stored):
    source = cuts.compute_and_store_features(FBANK, tmp_path / "f") if stored else cuts
    for _ in range(2):  # the second run must not be served from a stale cache
        sl.apply(path, source, tmp_path / "out")
        result = CutSet.from_file(tmp_path / "out/cuts.jsonl.gz").to_eager()
        assert_same(loaded(result, expected), expected, 1e-3)
    lhotse.validate(result, read_data=True)
    validate_data_dir(tmp_path / "out")
    assert list(result.drop_features()) == list(cuts)
    assert_same(read(tmp_path / "out/cuts.jsonl.gz"), expected, 1e-3)


def test_a_lazy_mix_is_paired_from_its_tracks_in_one_pass(mixed, audio, tmp_path):
    noises = CutSet.from_cuts(Recording.from_file(file).to_cut() for file in sorted((audio / "noise").iterdir()))
    lazy = mixed.clean.pad(duration=4, direction="left", preserve_id=True).mix(
        noises, snr=(5, 15), mix_prob=0.7, preserve_id="left"
    )
    fixed, text = lazy.to_eager(), "splice(components=1)"
    from_tracks = sl.fit(text, noisy=fixed)
    explicit = sl.fit(text, noisy=fixed, clean=mixed.clean.pad(duration=4, direction="left", preserve_id=True))
    y = next(sl.read(fixed)).features
    np.testing.assert_allclose(from_tracks.apply(y), explicit.apply(y), atol=1e-3)
    check = sl.fit("nmn(splice(components=2), noise=true)", noisy=lazy, skip_bad=True).training["check"]
    assert check["after"] < check["before"]
    sl.apply(from_tracks, fixed, tmp_path / "out")
    lhotse.validate(CutSet.from_file(tmp_path / "out/cuts.jsonl.gz").to_eager(), read_data=True)


@pytest.mark.parametrize("name", ["cuts.json", "cuts.json.gz", "cuts.jsonl", "cuts.jsonl.gz"])
def test_manifests_in_every_form(cuts, tmp_path, name):
    cuts.to_file(tmp_path / name)
    FBANK.to_yaml(tmp_path / "fbank.yaml")
    assert_same(
        read(tmp_path / name, frontend=tmp_path / "fbank.yaml"), {cut.id: cut.compute_features(FBANK) for cut in cuts}
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda cut: cut["recording"], "manifest of recordings"),
        (lambda cut: cut["supervisions"][0], "manifest of supervisions"),
        (lambda cut: {"type": "MonoCut"}, "line 1: this cut is malformed"),
        (lambda cut: cut["recording"]["sources"][0].update(source="gone.wav") or cut, "gone.wav: No such file"),
        (
            lambda cut: cut["recording"]["sources"][0].update(type="command", source="touch ran") or cut,
            "--allow-commands",
        ),
    ],
)
def test_wrong_manifests_are_named(cuts, tmp_path, monkeypatch, change, message):
    monkeypatch.chdir(tmp_path)
    Path("m.jsonl").write_text(json.dumps(change(cuts[0].to_dict())))
    with pytest.raises(sl.DataError, match=rf"m\.jsonl.*{message}"):
        read("m.jsonl")
    assert not Path("ran").exists()


def test_stored_features_are_not_paired_with_audio_by_guesswork(cuts, tmp_path):
    stored = cuts.compute_and_store_features(Mfcc(MfccConfig(sampling_rate=8000)), tmp_path)
    with pytest.raises(sl.DataError, match="--frontend"):
        sl.fit("splice", noisy=cuts, clean=stored)


def test_cuts_that_would_be_misread_are_refused(cuts, path, tmp_path):
    stored = cuts.compute_and_store_features(FBANK, tmp_path)
    with pytest.raises(sl.UtteranceError, match="mixes stored features"):
        sl.fit(noisy=CutSet.from_cuts([stored[0].mix(stored[1], snr=5)]))
    with pytest.raises(sl.DataError, match="--frontend"):
        read(CutSet.from_cuts([cuts[0], stored[1]]))
    with pytest.raises(sl.DataError, match="--frontend"):
        sl.evaluate({"none": None}, cuts, clean=stored)
    with pytest.raises(sl.PipelineError, match="--clean"):  # one after the other is no mixture
        sl.fit("splice", noisy=CutSet.from_cuts([cuts[0].drop_supervisions().append(cuts[1].drop_supervisions())]))


def test_truncated_audio_behind_a_cut_is_not_padded(cuts, tmp_path):
    data = Path(cuts[0].recording.sources[0].source).read_bytes()
    (tmp_path / "a.wav").write_bytes(data)
    cut = Recording.from_file(tmp_path / "a.wav").to_cut()
    (tmp_path / "a.wav").write_bytes(data[:-4000])
    with pytest.raises(sl.UtteranceError, match="truncated"):
        read(CutSet.from_cuts([cut]))
