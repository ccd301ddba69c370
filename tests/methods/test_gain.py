from types import SimpleNamespace

import lhotse
import numpy as np
import pytest
import torch
from scipy.special import softmax
from scipy.stats import entropy

import splice_lhotse as sl
from helpers import distance, plain_posteriors
from splice_lhotse.numerics import dct_matrix, initialise
from splice_lhotse.plugin import Corpus, Layout, Need, Utterance
from splice_lhotse.testing import toy_corpus
from splice_lhotse_methods.networks.gain import from_pairs, network
from splice_lhotse_methods.networks.gain.channel import level_matched
from splice_lhotse_methods.networks.gain.estimator import Estimator
from splice_lhotse_methods.networks.losses.cepstral import CepstralLoss
from splice_lhotse_methods.networks.losses.classes import SpeechClasses
from splice_lhotse_methods.networks.losses.spectral import spectral_loss
from splice_lhotse_methods.networks.noise_bank import long_pieces, pauses, under_speech
from splice_lhotse_methods.networks.training import schedule
from splice_lhotse_methods.networks.training.batch import Part
from splice_lhotse_methods.networks.training.optimiser import orthogonalised
from splice_lhotse_methods.networks.training.pairs import open_excerpts

pytestmark = pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")

TINY = "gain(channels=2, width=8, layers=2, updates=2)"
LAYOUTS = [
    Layout(23),
    Layout(80, floor=-15.9),
    Layout.whisper(80),
    Layout(24, energy=True, htk=True, logarithmic=False),
    Layout(40, 40, 22, htk=True),
]


def untrained(layout, layers=2):
    torch.manual_seed(0)
    return network.GainNetwork(layout, Estimator(len(layout.inverse), 2, 8, layers, 16)).requires_grad_(False)


def log_mel(corpus):
    """The toy corpus's 23 cepstra as the log-mel energies that they were made from."""
    inverse = np.linalg.inv(dct_matrix(23, 23, 22)).T
    return {side: {id: matrix @ inverse for id, matrix in corpus[side].items()} for side in ("noisy", "clean")}


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize("frames", [1, 2, 51])
def test_whatever_its_weights_it_only_attenuates(layout, frames):
    bands = np.random.default_rng(0).normal(0, 2, (frames, len(layout.inverse))).astype(np.float32)
    output = untrained(layout)(torch.tensor(layout.from_bands(bands))[None])[0].numpy()
    change = layout.to_bands(output) - bands
    assert change.max() < 1e-3 and change.mean() < -0.1


def test_the_gains_do_not_depend_on_the_level_or_the_scale():
    nats = torch.randn(1, 60, 80, generator=torch.Generator().manual_seed(0))
    plain, whisper = untrained(Layout(80)), untrained(Layout.whisper(80))
    torch.testing.assert_close(plain(nats + 20.8), plain(nats) + 20.8, atol=1e-3, rtol=0)
    torch.testing.assert_close(whisper((nats / np.log(10) + 4) / 4), (plain(nats) / np.log(10) + 4) / 4)


def test_nothing_goes_below_whispers_floor():
    features = torch.full((1, 20, 80), -0.5)
    features[0, 10] = 1.5
    assert untrained(Layout.whisper(80))(features)[0, 10:].min() == -0.5


@pytest.mark.parametrize(("lookahead", "seen"), [(7, 7), (16, 15), (41, 39)])
def test_it_sees_as_far_ahead_as_it_says_and_no_further(lookahead, seen):
    module = network.GainNetwork(Layout(8), Estimator(8, 8, 8, 8, lookahead))
    features = torch.randn(1, 200, 8, requires_grad=True)
    (gradient,) = torch.autograd.grad(module(features)[0, 100].sum(), features)
    assert gradient[0].any(1).nonzero().max() - 100 == seen
    assert sl.plugin.Pipeline.parse(f"gain(layers=8, lookahead={lookahead})").frames_ahead() == seen


def test_the_spectral_loss_is_its_equation():
    clean, noisy, output = (np.random.default_rng(seed).uniform(0.1, 3, (9, 6)) for seed in range(3))
    errors = (0.3 * noisy + 0.7 * output) ** 0.3 - (0.3 * noisy + 0.7 * np.minimum(clean, noisy)) ** 0.3
    parts = (errors, errors[2:] - errors[:-2], errors[:, 2:] - errors[:, :-2])
    expected = sum(np.square(part).sum() for part in parts) / np.sum(noisy**0.6)
    logs = (torch.tensor(2 * np.log(amplitudes))[None] for amplitudes in (output, clean, noisy))
    assert spectral_loss(*logs, dry=0.3).item() == pytest.approx(expected)


def test_the_cepstral_loss_ignores_a_channel_and_each_columns_scale():
    outputs, targets = 5 * torch.randn(2, 3, 80, 4, generator=torch.Generator().manual_seed(0))

    def loss(outputs, targets):
        return CepstralLoss(targets, np.random.default_rng(0))(outputs, Part(outputs, targets)).item()

    scales = torch.tensor([1, 2, 4, 8])
    assert loss(scales * outputs + 7, scales * targets) == pytest.approx(loss(outputs, targets), rel=1e-3)
    assert loss(targets + 7, targets) < 1e-5 * loss(outputs, targets)


def test_the_classes_divergence_is_that_of_the_textbook_posteriors():
    rng = np.random.default_rng(0)
    said = rng.normal(size=(400, 3)) + 3 * rng.integers(2, size=(400, 1))
    heard, gmm = said + rng.normal(size=said.shape), initialise(said, 4, np.random.default_rng(1))
    right, other = (softmax(0.3 * np.log(plain_posteriors(gmm, frames)[0]), axis=1) for frames in (said, heard))
    divergence = SpeechClasses(said, 4, np.random.default_rng(1))(
        torch.tensor(heard).float(), torch.tensor(said).float()
    )
    assert divergence.item() == pytest.approx(entropy(right, other, axis=1).mean(), rel=1e-3)


@pytest.mark.parametrize("shape", [(8, 30), (30, 8)])
def test_a_step_keeps_its_singular_vectors_and_evens_its_singular_values(shape):
    matrix = torch.randn(shape, generator=torch.Generator().manual_seed(0)) * torch.linspace(0.2, 3, shape[1])
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    torch.testing.assert_close(left.T @ orthogonalised(matrix) @ right.T, 0.92 * torch.eye(8), atol=0.3, rtol=0)


@pytest.mark.parametrize(("seconds_each", "expected"), [(0.01, 1000), (0.2, 300), (1, 60)])
def test_a_slow_machine_takes_fewer_steps_and_still_cools_down(monkeypatch, seconds_each, expected):
    rates = []
    monkeypatch.setattr(schedule, "time", SimpleNamespace(monotonic=lambda: seconds_each * len(rates)))
    for rate in schedule.learning_rates(1, 1000, seconds=60):
        rates.append(rate)
    assert len(rates) == expected and 0.9 < max(rates) <= 1 and rates[0] < 0.05 and rates[-1] < 0.03


def paired(noisy, clean):
    utterances = [Utterance(str(number), *sides) for number, sides in enumerate(zip(noisy, clean, strict=True))]
    return Corpus((utterances.copy,), noisy[0].shape[1], frozenset({Need.PAIRS, Need.CLEAN}))


def test_the_noise_is_recovered_from_under_the_speech():
    rng = np.random.default_rng(0)
    clean, noise = rng.normal(-3, 4, (300, 10)), rng.normal(0, 0.5, (300, 10))
    clean[:100] = -10
    (found,) = under_speech(paired([np.logaddexp(clean, noise)], [clean]), Layout(10))
    audible = noise > clean + 1.5
    np.testing.assert_allclose(found[audible], noise[audible], atol=1e-3)
    assert abs(found[~audible].mean()) < 0.2 and found.max() <= noise.max() + 1e-3


@pytest.mark.parametrize("level", [-4, 0, 3, np.linspace(0, -6, 20).clip(max=-1)])
def test_the_target_takes_the_noisy_sides_level_and_not_its_noise(level):
    rng = np.random.default_rng(0)
    clean, noise = rng.normal(0, 3, (500, 20)), rng.normal(0, 0.5, (500, 20))
    noise[:, :3] += 9  # these bands are swamped
    pair = Utterance("u", np.logaddexp(clean, noise) + level, clean)
    np.testing.assert_allclose(level_matched(Layout(20), pair).target, clean + level, atol=0.75 if np.any(level) else 0)


def test_a_network_that_raises_bands_learns_to_undo_a_muffled_microphone():
    train, test = (log_mel(toy_corpus(60, 23, seed))["clean"] for seed in (0, 1))
    loss = np.linspace(4, -8, 23).clip(max=0)
    muffled, unseen = ({id: x + loss for id, x in side.items()} for side in (train, test))
    louder = {id: x + 5 for id, x in train.items()}
    text = "gain(channels=4, width=16, layers=2, updates=80, dry=0, remix=0, raises=true)"
    model = sl.fit(text, noisy=muffled, clean=louder)
    assert distance(model, unseen, test) < 0.3 * distance(None, unseen, test)


def test_two_long_recordings_give_as_much_noise_as_many_short_ones():
    sides = [list(side.values()) for side in log_mel(toy_corpus(390, 23)).values()]
    short = paired(*([np.concatenate(side[at : at + 3]) for at in range(0, 390, 3)] for side in sides))
    long = paired(*([np.concatenate(side[:195]), np.concatenate(side[195:])] for side in sides))
    for bank in (
        lambda corpus, layout: under_speech(long_pieces(corpus), layout),
        lambda corpus, layout: pauses(corpus, layout, np.ones(23)),
    ):
        assert sum(map(len, bank(long, Layout(23)))) == pytest.approx(sum(map(len, bank(short, Layout(23)))), rel=0.1)


def test_an_excerpt_keeps_the_sides_together_and_stays_in_its_utterance():
    ramps = [np.arange(start, start + 100.0)[:, None] for start in (0, 200, 400)]
    with open_excerpts(paired([ramp + 0.5 for ramp in ramps], ramps), Layout(1)) as excerpts:
        rng = np.random.default_rng(0)
        drawn = np.array([excerpts.draw(40, rng)[..., 0] for _ in range(50)])
    assert (np.diff(drawn, axis=1) == 1).all() and (drawn[..., 0] - drawn[..., 1] == 0.5).all()
    assert set(drawn[:, 0, 1] // 200) == {0, 1, 2}


@pytest.mark.parametrize("options", ["remix=0", "pairs=false"])
def test_it_learns_to_remove_noise(options):
    train, test = (log_mel(toy_corpus(60, 23, seed)) for seed in (0, 1))
    model = sl.fit(f"gain(channels=4, width=16, layers=2, updates=60, dry=0, {options})", **train)
    assert distance(model, **test) < 0.7 * distance(None, **test)


def test_a_fit_gives_the_same_numbers_on_any_number_of_cores_and_restores_torchs():
    sides, before, outputs = log_mel(toy_corpus(dim=23)), torch.get_num_threads(), []
    for cores in (1, 3):
        torch.set_num_threads(cores)
        model = sl.fit(TINY, **sides)
        assert torch.get_num_threads() == cores
        torch.set_num_threads(before)
        outputs.append(model.apply(next(iter(sides["noisy"].values()))))
    np.testing.assert_array_equal(*outputs)


def test_unknown_features_are_not_remixed(caplog):
    noisy = {str(number): np.random.default_rng(number).normal(size=(50, 30)) for number in range(4)}
    clean = {id: matrix - 1 for id, matrix in noisy.items()}
    with caplog.at_level("INFO", "splice_lhotse"), pytest.warns(sl.SpliceWarning, match="does not know how"):
        sl.fit(TINY, noisy=noisy, clean=clean)
    assert "recorded pairs alone" in caplog.text
    with pytest.raises(sl.PipelineError, match="--frontend"):
        sl.fit("gain(pairs=false)", noisy=noisy, clean=clean)


@pytest.mark.parametrize("scale", [1, 1 / (4 * np.log(10))], ids=["nats", "whisper"])
@pytest.mark.parametrize("strength", [0, 0.3, 1])
def test_blend_mixes_amplitudes(scale, strength):
    sides = {
        side: {id: scale * x for id, x in matrices.items()} for side, matrices in log_mel(toy_corpus(20, 23)).items()
    }
    inner, blend = (sl.fit(text, **sides) for text in ("splice", f"blend(splice, strength={strength})"))
    features = next(iter(sides["noisy"].values()))
    dry, wet = (np.exp(energies / scale / 2) for energies in (features, inner.apply(features)))
    expected = 2 * scale * np.log((1 - strength) * dry + strength * wet)
    np.testing.assert_allclose(blend.apply(features), expected, atol=1e-3)


def test_blend_of_cepstra_is_the_blend_of_their_bands():
    cepstra, matrix = toy_corpus(20, 23), dct_matrix(23, 23, 22).T
    text, bands = "blend(splice(components=1, transform=bias))", log_mel(cepstra)
    id = next(iter(bands["noisy"]))
    expected = sl.fit(text, **bands).apply(bands["noisy"][id]) @ matrix
    np.testing.assert_allclose(sl.fit(text, **cepstra).apply(cepstra["noisy"][id]), expected, atol=1e-2)


def test_blend_averages_features_of_unknown_layout():
    features = np.random.default_rng(0).normal(3, 1, (200, 5))
    model = sl.fit("blend(cmn, strength=0.25)", noisy={"u": features})
    np.testing.assert_allclose(model.apply(features), features - 0.25 * features.mean(axis=0), atol=1e-5)


def test_gate_passes_clean_speech_and_treats_the_rest(pairs):
    inner, gate = (sl.fit(text, **pairs) for text in ("splice(components=4)", "gate(splice(components=4))"))
    test = toy_corpus(10, seed=1)
    for noisy, clean in zip(test["noisy"].values(), test["clean"].values(), strict=True):
        np.testing.assert_array_equal(gate.apply(clean), clean)
        np.testing.assert_array_equal(gate.apply(noisy), inner.apply(noisy))


@pytest.mark.parametrize("frontend", [lhotse.Fbank(), lhotse.Mfcc()], ids=["log-mel", "cepstra"])
def test_gate_tells_damage_by_its_contrast_with_no_clean_speech(frontend, read_speech):
    clean = {id: samples for id, (samples, _) in read_speech.items()}
    noisy = {id: x + x.std() * np.random.default_rng(0).standard_normal(len(x), "f4") / 3 for id, x in clean.items()}
    quiet = {id: x / 10 for id, x in clean.items()}
    clean, noisy, quiet = ([frontend.extract(x, 16000) for x in side.values()] for side in (clean, noisy, quiet))
    model = sl.fit("gate(cmn, cues=contrast)", noisy={str(n): x for n, x in enumerate(noisy[::2])}, frontend=frontend)
    assert all(np.array_equal(model.apply(x), x) for x in clean + quiet)
    assert all(np.abs(model.apply(x).mean(axis=0)).max() < 1e-3 for x in noisy)
    sides = [clean[0], noisy[1][:150]]
    lengths = torch.tensor([len(x) for x in sides])
    batch = model.to_torch()(torch.nn.utils.rnn.pad_sequence(list(map(torch.tensor, sides)), True), lengths)
    for row, x in zip(batch, sides, strict=True):
        np.testing.assert_allclose(row[: len(x)], model.apply(x), atol=1e-3)


def test_gate_needs_a_layout_to_go_by_contrast():
    with pytest.raises(sl.PipelineError, match="--frontend"):
        sl.fit("gate(cmn, cues=contrast)", noisy={"u": np.random.default_rng(0).normal(size=(50, 30))})


@pytest.mark.parametrize(
    ("features", "given", "assumed", "chosen"),
    [
        ("log-mel", "pairs", "a neural", "auto(blend(gain("),
        ("hires", "pairs", "a neural", "auto(blend(gain("),
        ("hires", "unrelated", "a neural", "pairs=false"),
        ("hires", "nothing", "a neural", "minutes=0.0"),
        ("unknown", "nothing", "a neural", "auto(quick=false)"),
        ("unknown", "pairs", "a neural", "auto(gate(blend(smooth(splice("),
        ("cepstra", "pairs", "an HMM-GMM", "auto(neural("),
    ],
)
def test_without_a_recogniser_auto_says_which_kind_it_assumes(monkeypatch, caplog, features, given, assumed, chosen):
    monkeypatch.setattr("splice_lhotse_methods.auto.situation.NETWORK_FRAMES", 1000)
    monkeypatch.setattr("splice_lhotse_methods.networks.gain.from_pairs._updates", lambda *arguments: 1)
    monkeypatch.setattr("splice_lhotse_methods.networks.neural.Neural._updates", lambda *arguments: 1)
    sides = toy_corpus(30, {"cepstra": 13, "hires": 40}.get(features, 23))
    if features == "log-mel":
        sides = log_mel(sides)
    if features == "unknown":
        sides = {side: {id: 100 * x for id, x in matrices.items()} for side, matrices in log_mel(sides).items()}
    clean = {"pairs": sides["clean"], "unrelated": {f"other-{id}": x for id, x in sides["clean"].items()}}.get(given)
    with caplog.at_level("INFO", "splice_lhotse"):
        model = sl.fit(noisy=sides["noisy"], clean=clean)
    assert chosen in str(model.pipeline)
    assert f"Assuming {assumed} recogniser" in caplog.text and "evaluate --recogniser" in caplog.text


def test_each_pair_is_matched_in_level_no_more_than_twice(monkeypatch):
    """Once for its noise and once as an example. On a large corpus, each further pass costs half a minute."""
    seen = []
    monkeypatch.setattr(from_pairs, "level_matched", lambda layout, pair, **_: seen.append(pair.id) or pair)
    sl.fit(TINY, **log_mel(toy_corpus(dim=23)))
    assert max(map(seen.count, seen)) == 2
