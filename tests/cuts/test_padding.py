"""A cut gets the same numbers however Lhotse padded it."""

import numpy as np
import pytest
import torch
from lhotse import CutSet, Fbank, FbankConfig, Mfcc, MfccConfig
from lhotse.dataset import CutConcatenate, CutMix, ExtraPadding, K2SpeechRecognitionDataset, OnTheFlyFeatures

import splice_lhotse as sl
from helpers import cut_of, hiss, read

pytestmark = pytest.mark.usefixtures("here")

FBANK, MFCC = Fbank(FbankConfig(sampling_rate=8000, num_mel_bins=23)), Mfcc(MfccConfig(sampling_rate=8000))
PADDERS = {
    "none": [],
    "concatenated": [CutConcatenate(0.5, 3)],
    "padded": [ExtraPadding(extra_seconds=0.4)],
    "padded with zeros": [ExtraPadding(extra_seconds=0.2, pad_feat_value=0.0, direction="right")],
    "both": [CutConcatenate(1.0, 3), ExtraPadding(extra_seconds=0.1, direction="left")],
}


@pytest.fixture
def cuts():
    return CutSet.from_cuts(cut_of(f"u{n}", hiss(0.6 + 0.2 * n, seed=n) / (n + 1)) for n in range(5))


def stored(cuts, folder="features"):
    return cuts.compute_and_store_features(FBANK, folder).to_eager()


def supervised(batch):
    """Each supervision's text and frames."""
    rows = zip(
        *(batch["supervisions"][key] for key in ("text", "sequence_idx", "start_frame", "num_frames")), strict=True
    )
    return {text: batch["inputs"][row, start : start + count].numpy() for text, row, start, count in rows}


def assert_mean_free(cuts, transforms, compensate, **options):
    """`cmn` has a closed form, which shows any frame of padding that was counted, or that was changed."""
    plain = K2SpeechRecognitionDataset(cut_transforms=transforms, **options)[cuts]
    intervals = [plain["supervisions"][key] for key in ("sequence_idx", "start_frame", "num_frames")]
    result = compensate(plain["inputs"], supervision_segments=torch.stack(intervals, 1))
    for before, after in zip(
        *(supervised({**plain, "inputs": x}).values() for x in (plain["inputs"], result)), strict=True
    ):
        np.testing.assert_allclose(after, before - before.mean(axis=0), atol=1e-3)
    return int((result != plain["inputs"]).any(2).sum()) - int(intervals[2].sum())


@pytest.mark.parametrize("padder", PADDERS)
@pytest.mark.parametrize("features", ["stored", "fbank", "mfcc"])
def test_the_transform_under_every_padding_and_input_strategy(cuts, padder, features):
    extractor = MFCC if features == "mfcc" else FBANK
    compensate = sl.Compensate(sl.fit("cmn", noisy=cuts, frontend=extractor))
    options = {} if features == "stored" else {"input_strategy": OnTheFlyFeatures(extractor)}
    assert assert_mean_free(stored(cuts) if features == "stored" else cuts, PADDERS[padder], compensate, **options) == 0


@pytest.mark.parametrize(("per", "icefall"), [("cut", False), ("supervision", True)])
def test_the_transform_with_added_noise(cuts, per, icefall):
    """icefall's data module concatenates, then adds noise that covers the gaps and lengthens the cuts."""
    noise = stored(CutSet.from_cuts([cut_of("noise", hiss(5)).drop_supervisions()]), "noise")
    transforms = [CutConcatenate(1.0, 3)] * icefall + [CutMix(noise, p=1, preserve_id=True, pad_to_longest=icefall)]
    assert_mean_free(stored(cuts), transforms, sl.Compensate(sl.fit("cmn", noisy=cuts, frontend=FBANK), per=per))


@pytest.mark.parametrize("segments", [None, torch.tensor([[0, 0, 150]])])
def test_digital_silence_within_speech_is_no_padding(segments):
    features = FBANK.extract(np.concatenate([hiss(0.5), np.zeros(4000, "f"), hiss(0.5)]), 8000)
    result = sl.Compensate(sl.fit("cmn", noisy={"a": features}))(torch.from_numpy(features)[None], segments)
    np.testing.assert_allclose(result[0], features - features.mean(axis=0), atol=1e-3)


@pytest.mark.parametrize("padder", PADDERS)
def test_the_extractor_under_every_padding(cuts, padder):
    model = sl.fit("cmn", noisy=cuts, frontend=FBANK, output="model")
    strategy = OnTheFlyFeatures(sl.CompensatedExtractor.from_model("model"))
    found = supervised(K2SpeechRecognitionDataset(cut_transforms=PADDERS[padder], input_strategy=strategy)[cuts])
    for cut in cuts:
        np.testing.assert_allclose(found[cut.id], model.apply(cut.compute_features(FBANK)), atol=1e-3)


@pytest.mark.parametrize("pipeline", ["cmn", "cmn(per=speaker)"])
@pytest.mark.parametrize("from_audio", [False, True])
def test_apply_leaves_padding_as_it_is_and_out_of_the_statistics(cuts, pipeline, from_audio):
    model, cuts = sl.fit(pipeline, noisy=cuts, frontend=FBANK), (cuts if from_audio else stored(cuts)).subset(first=2)
    joined = CutSet.from_cuts([cuts[0].pad(1, direction="left").pad(1.5).append(cuts[1]).pad(3).with_id("j")])
    sl.apply(model, cuts, "alone.ark")
    sl.apply(model, joined, "joined.ark")
    alone, (result,) = read("alone.ark"), read("joined.ark").values()
    expected = read(joined, frontend=FBANK if from_audio else None)["j"]
    expected[40:100], expected[150:230] = alone["u0"], alone["u1"]
    np.testing.assert_allclose(result, expected, atol=1e-3)


def test_fit_and_evaluate_see_no_padding(cuts):
    padded, heard = cuts.pad(duration=3, direction="both", preserve_id=True), []
    plain, other = (sl.fit("cmn", noisy=source, frontend=FBANK).training for source in (cuts, padded))
    assert other["frames"] == plain["frames"] and other["mean"] == pytest.approx(plain["mean"], abs=1e-4)
    joined = CutSet.from_cuts([cuts[0].pad(2).append(cuts[1])])
    report = sl.evaluate({"none": None}, joined, recogniser=lambda x: heard.append(len(x)) or "u0", frontend=FBANK)
    assert heard == [60, 80] and [score.errors for score in report.scores] == [0, 1]


def test_a_gradient_is_true_where_the_model_has_a_torch_form(cuts):
    features = torch.from_numpy(cuts[0].pad(duration=3).compute_features(FBANK))[None].requires_grad_()
    sl.Compensate(sl.fit("cmn", noisy=cuts, frontend=FBANK))(features)[0, 0, 0].backward()
    spoken = round(cuts[0].duration * 100)
    expected = np.eye(spoken)[0] - 1 / spoken  # of y[0] − mean(y)
    np.testing.assert_allclose(features.grad[0, :spoken, 0], expected, atol=1e-3)
    assert not features.grad[0, spoken + 3 :].any() and not features.grad[..., 1:].any()


def test_a_batch_on_the_cpu_gets_the_very_numbers_of_apply_unless_it_needs_gradients(cuts):
    model = sl.fit("heq", noisy=cuts, frontend=FBANK)
    batch = K2SpeechRecognitionDataset(input_strategy=OnTheFlyFeatures(FBANK))[cuts]["inputs"]
    plain = sl.Compensate(model)(batch)
    np.testing.assert_array_equal(plain[0], model.apply(batch[0]))
    np.testing.assert_allclose(sl.Compensate(model)(batch.requires_grad_()).detach(), plain, atol=3e-3)


def test_any_other_gradient_is_refused_and_never_false(cuts):
    sl.fit("bias-adapt(splice(components=1))", noisy=cuts, clean=cuts, frontend=FBANK, output="model")
    features = torch.from_numpy(cuts[0].compute_features(FBANK))[None].requires_grad_()
    samples = torch.from_numpy(hiss(1)).requires_grad_()
    for result in (
        sl.Compensate("model")(features),
        sl.CompensatedExtractor.from_model("model").extract(samples, 8000),
    ):
        with pytest.raises(sl.PipelineError, match="No gradient"):
            result.sum().backward()
