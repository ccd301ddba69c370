import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import splice_lhotse as sl
from splice_lhotse.plugin import EachChunk, Normaliser, Utterance
from splice_lhotse.testing import check_stage, toy_corpus
from splice_lhotse_methods.mappings.splice import Splice
from splice_lhotse_methods.noise.simple import Leading

pytestmark = pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")

SPLICE = "splice(components=4)"
GAIN = "gain(channels=2, width=8, layers=3, updates=2)"
#: Each pipeline, and the frames that it may hold back.
STREAMING = {
    SPLICE: 0,
    "m-splice(components=2, estimate=map)": 0,
    "nonstereo-splice(components=2)": 0,
    "cmn(window=30, prior=10, level=clean)": 0,
    f"cmn(window=25) | smooth({SPLICE}, causal=true)": 0,
    f"nmn({SPLICE}, noise=leading(frames=4))": 3,
    f"nmn({SPLICE}, noise=recursive(components=2, hop=3))": 9,
    f"nmn({SPLICE}, noise=recursive(components=2, hop=12, lead_in=false))": 11,
    f"per-environment(nmn({SPLICE}), select=frame, causal=true, clusters=2, components=2)": 9,
    f"auto(blend({SPLICE}))": 0,
    GAIN: 13,
    f"smooth(blend({GAIN}), causal=true) | nmn({SPLICE})": 22,
}
SPEECH = np.concatenate(list(toy_corpus(12, seed=1)["noisy"].values())).astype(np.float32)


@pytest.fixture(scope="module", params=STREAMING)
def streaming(request, pairs):
    model = sl.fit(request.param, **pairs)
    assert model.lookahead == STREAMING[request.param]
    return model


@settings(max_examples=15)
@given(sizes=st.lists(st.integers(0, 40), max_size=12))
@example(sizes=[])
@example(sizes=[0])
@example(sizes=[1])
@example(sizes=[0, 1, 0, 1, 1] * 8)
@example(sizes=[450, 1, 100])
def test_any_chunking_gives_the_numbers_of_apply_on_time(streaming, sizes):
    stream, outputs, buffer = streaming.stream(), [], np.empty_like(SPEECH)
    for size, end in zip(sizes, np.cumsum(sizes), strict=True):
        buffer[:size] = SPEECH[end - size : end]  # as a sound card's is, it is filled again and again
        outputs.append(stream.push(buffer[:size]))
        assert 0 <= end - sum(map(len, outputs)) <= streaming.lookahead
    result = np.concatenate([*outputs, stream.finish()])
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, streaming.apply(SPEECH[: sum(sizes)]) if sum(sizes) else SPEECH[:0], atol=1e-3)


def test_a_streams_state_does_not_grow(streaming):
    import cloudpickle

    stream, sizes = streaming.stream(), []
    for _ in range(3):
        for _ in range(10):
            stream.push(SPEECH[:60])
        sizes.append(len(cloudpickle.dumps(stream)))
    assert sizes[2] < sizes[1] + 100


def test_the_sliding_mean_is_kaldis_online_one(pairs):
    model = sl.fit("cmn(window=20, prior=8)", **pairs, holdout=0)
    overall, expected = np.concatenate(list(pairs["noisy"].values())).mean(axis=0), []
    for t, frame in enumerate(SPEECH[:50]):
        seen = SPEECH[max(0, t - 19) : t + 1]
        borrowed = min(20 - len(seen), 8)
        expected.append(frame - (seen.sum(axis=0) + borrowed * overall) / (len(seen) + borrowed))
    np.testing.assert_allclose(model.apply(SPEECH[:50]), expected, atol=1e-3)


def test_each_side_of_a_sliding_mean_starts_from_its_own_mean(pairs):
    shifted = {id: matrix + 30 for id, matrix in pairs["clean"].items()}
    (stage,) = sl.fit("cmn(window=50)", noisy=shifted, clean=pairs["clean"]).pipeline.stages
    pair = Utterance("u", SPEECH + 30, SPEECH)
    np.testing.assert_allclose(stage.apply(pair), stage.apply_clean(pair), atol=1e-3)


def test_causal_smoothing_is_a_fading_mean_of_the_correction(pairs):
    plain, smooth = (sl.fit(text, **pairs) for text in (SPLICE, f"smooth({SPLICE}, pole=0.7, causal=true)"))
    correction = plain.apply(SPEECH[:30]) - SPEECH[:30]
    expected = [np.average(correction[: t + 1], axis=0, weights=0.7 ** np.arange(t, -1, -1)) for t in range(30)]
    np.testing.assert_allclose(smooth.apply(SPEECH[:30]) - SPEECH[:30], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cmn", r"'cmn' cannot stream.*cmn\(window=600\)"),
        (f"{SPLICE} | heq", r"'heq' cannot stream.*cmn\(window=600\)"),
        (f"blend(smooth({SPLICE}))", r"'smooth' cannot stream.*causal=true"),
        (f"smooth(cmn(window=9) | {SPLICE}, causal=true)", "normaliser inside"),
        (f"per-environment({SPLICE}, clusters=2)", "select=frame, causal=true"),
        (f"gate({SPLICE})", "'gate' cannot stream.*inner pipeline"),
        (f"mllr({SPLICE})", "'mllr' cannot stream"),
        (f"bias-adapt({SPLICE})", "'bias-adapt' cannot stream"),
        (f"nmn({SPLICE}, noise=true)", "noise=recursive"),
        ("context-splice(components=2, classes=4)", "gain or splice"),
    ],
)
def test_a_model_that_cannot_stream_names_the_stage_and_its_replacement(toy, text, message):
    model = sl.fit(text, **toy)
    assert model.lookahead is None
    with pytest.raises(sl.PipelineError, match=message):
        model.stream()
    with pytest.raises(sl.PipelineError, match=message):  # before it reads anything
        sl.fit(text, noisy="no such folder", streaming=True)


def test_a_streaming_fit_refuses_a_long_look_ahead():
    with pytest.raises(sl.PipelineError, match="holds back 29 frames"):
        sl.fit("nmn(splice, noise=leading(frames=30))", noisy="no such folder", streaming=True)


def test_a_bad_chunk_is_refused_and_the_stream_goes_on(pairs):
    model = sl.fit(f"nmn({SPLICE})", **pairs)
    stream = model.stream()
    first = stream.push(SPEECH[:12])
    for chunk, message in [(SPEECH[:5, :3], "3 dimensions"), (SPEECH[:5] * np.nan, "NaN"), (SPEECH[0], "shape")]:
        with pytest.raises(sl.DataError, match=message):
            stream.push(chunk)
    np.testing.assert_allclose(
        np.vstack([first, stream.push(SPEECH[12:]), stream.finish()]), model.apply(SPEECH), atol=1e-3
    )
    assert stream.finish().shape == (0, 13)
    with pytest.raises(sl.DataError, match="finished"):
        stream.push(SPEECH)


@dataclass
class Centred(Splice):
    name = "centred"

    def apply(self, utterance):
        return super().apply(utterance) - utterance.features.mean(axis=0)


@dataclass
class Wishful(Normaliser):
    name = "wishful"

    def apply(self, utterance):
        return utterance.features - utterance.features[0]

    def frames_ahead(self):
        return 0

    def open_stream(self):
        return EachChunk(lambda frames: frames - frames[0])


def test_a_subclass_that_changes_apply_inherits_no_stream_and_no_module(register, pairs):
    register(Centred)
    model = pickle.loads(pickle.dumps(sl.fit("centred(components=2)", **pairs)))
    assert model.lookahead is None
    with pytest.raises(sl.PipelineError, match="'centred' has no torch form"):
        model.to_torch()


def test_nor_does_a_subclass_that_changes_a_noise_estimate(register, pairs):
    @register
    class Trailing(Leading):
        name = "trailing"

        def estimate(self, utterance):
            return utterance.features[-self.frames :].mean(axis=0)

    with pytest.raises(sl.PipelineError, match="cannot stream with noise=trailing"):
        sl.fit(f"nmn({SPLICE}, noise=trailing)", **pairs).stream()


def test_check_stage_finds_a_stream_that_depends_on_the_chunks(register):
    register(Wishful)
    with pytest.raises(AssertionError, match="streams the numbers of apply"):
        check_stage("wishful")
