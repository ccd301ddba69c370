"""The pretraining recipe, on synthetic voices and for a few updates."""

import contextlib
import json
import math
from dataclasses import replace

import lhotse
import numpy as np
import pytest
import soundfile
import torch
from scipy import signal
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import splice_lhotse as sl
from egs.pretrain import run
from egs.pretrain.local import channels, mixtures, pack, plan, simulation, teachers, training
from egs.pretrain.local.bank import RATE, Bank, Sound, Sounds, in_int16
from egs.pretrain.local.dice import Dice
from egs.pretrain.local.features import DETAILS, OWN, WHISPER, Features, Guest, whispers_scale
from egs.pretrain.local.merging import MergingSchool
from egs.pretrain.local.mixtures import Mixer
from egs.pretrain.local.objective import School, mending_loss
from egs.pretrain.local.storing import as_model, load_weights
from egs.pretrain.local.student import DRY, Architecture, Student
from egs.pretrain.local.training import Budget, Lesson, train
from egs.pretrain.local.transducer import Decisions
from splice_lhotse.demo.synthetic import VOICES
from splice_lhotse.nn import Memory
from splice_lhotse_recognisers.whisper_encoder import WhisperEncoder
from splice_lhotse_recognisers.whisper_scale import whisper_fbank

CPU, META = torch.device("cpu"), torch.device("meta")
LENGTH = 10240


def dice(seed=0):
    return Dice([seed], CPU)


def bank(*signals):
    return Bank.of([Sound("", in_int16(samples), 1) for samples in signals])


def decibels(samples):
    return 10 * samples.square().mean(-1).log10()


@pytest.fixture(scope="module")
def voice():
    samples, rate = soundfile.read(sorted(VOICES.iterdir())[0], dtype="float32")
    spoken = signal.resample_poly(samples.reshape(-1, rate)[:4, : rate // 2].ravel(), RATE, rate)
    return (spoken + 1e-3 * np.random.default_rng(0).standard_normal(len(spoken))).astype(np.float32)


@pytest.fixture(scope="module")
def kinds(voice):
    rng = np.random.default_rng(0)
    room = np.concatenate([np.zeros(70), [1], 0.05 * rng.standard_normal(2000) * np.exp(-np.arange(2000) / 400)])
    signals = {"speech": voice, "noises": rng.standard_normal(RATE), "rooms": room}
    return {kind: [Sound(kind, samples, 1)] for kind, samples in signals.items()}


@pytest.fixture(scope="module")
def school(kinds):
    speech, noises, rooms = (bank(sound.samples) for (sound,) in kinds.values())
    mixer = Mixer(Sounds(speech, noises, rooms, noises), LENGTH)
    return School(mixer, Features(), teachers.Teachers([], None, CPU, torch.float32), CPU, torch.float32)


@pytest.fixture
def few_crowds(monkeypatch):
    monkeypatch.setattr(simulation, "CROWDS", 1)
    monkeypatch.setattr(simulation, "CROWD_SECONDS", 2)


def test_the_features_are_lhotses(voice):
    samples = np.stack([voice, 1e-3 * voice, np.where(np.arange(len(voice)) < 4000, 0, voice + 0.1)])
    ours = Features().fbank(torch.from_numpy(samples))
    np.testing.assert_allclose(ours, [lhotse.Fbank().extract(row, RATE) for row in samples], atol=5e-3)


def test_whispers_features_are_lhotses_half_a_frame_later(voice):
    ours = whispers_scale(Guest(WHISPER).energies(torch.from_numpy(voice)[None]))[0]
    np.testing.assert_allclose(ours[2:190], whisper_fbank(80).extract(voice[80:], RATE)[2:190], atol=1e-3)


def test_the_fine_input_resolves_harmonics_that_the_bands_merge():
    pulses = torch.zeros(1, LENGTH).index_fill(1, torch.arange(0, LENGTH, 128), 1) + 1e-3 * dice().normal(1, LENGTH)
    details = Features().harmonics(pulses)[0, 30].flatten().numpy()
    hertz = np.interp((np.arange(80 * DETAILS) + 0.5) / DETAILS + 0.5, np.arange(82), OWN.edges)
    high = (hertz > 3000) & (hertz < 5000)
    assert np.corrcoef(details[high], np.cos(2 * np.pi * hertz[high] / 125))[0, 1] > 0.9


def test_excerpts_come_from_one_sound_by_weight_and_loop():
    sounds = [Sound("", np.arange(5, dtype=np.int16), 1), Sound("", np.arange(100, 120, dtype=np.int16), 3)]
    excerpts = Bank.of(sounds).excerpts(2000, 8, dice())
    short, long = excerpts[excerpts[:, 0] < 100], excerpts[excerpts[:, 0] >= 100]
    assert len(short) == pytest.approx(500, abs=60)
    assert (short.diff() % 5 == 1).all() and short.max() == 4
    assert (long.diff() == 1).all() and set(long[:, 0].tolist()) == set(range(100, 113))


def test_a_small_batch_gets_a_rare_treatment_as_often_as_a_large_one():
    counts = [dice(seed).sometimes(0.1, lambda rows, _: rows + 1, torch.zeros(4)).sum() for seed in range(500)]
    assert np.mean(counts) / 4 == pytest.approx(0.1, abs=0.015)


def test_a_pack_is_in_small_parts_and_keeps_the_sounds(kinds, voice, tmp_path, monkeypatch, few_crowds):
    monkeypatch.setattr(pack, "PART_BYTES", 10_000)
    monkeypatch.setattr(pack, "LONGEST", RATE)
    pack.write_pack(kinds, tmp_path)
    sizes = [path.stat().st_size for path in tmp_path.glob("*.zip")]
    assert len(sizes) > 2 and max(sizes) < 10_500
    assert [entry["weight"] for entry in json.loads((tmp_path / pack.INDEX).read_text())["speech"]] == [0.5, 0.5]
    sounds = pack.open_pack(tmp_path, tmp_path / "exp", CPU)
    np.testing.assert_array_equal(sounds.rooms.samples, in_int16(kinds["rooms"][0].samples))
    assert np.corrcoef(sounds.speech.samples[:RATE], voice[:RATE])[0, 1] > 0.95
    (tmp_path / "part-02.zip").unlink()
    with pytest.raises(SystemExit, match=r"lacks part-02\.zip"):
        pack.open_pack(tmp_path, tmp_path / "elsewhere", CPU)


def only(monkeypatch, *names):
    for name in ("BAD_CHANNEL", "MUTE"):
        monkeypatch.setattr(mixtures, name, float(name in names))
    for name in ("OVER_GOOD_CHANNEL", "OVER_BAD_CHANNEL"):
        monkeypatch.setattr(mixtures, name, mixtures.Scene("ROOM" in names, "NOISE" in names, loud=0.72))


def test_noise_is_added_at_the_planned_ratios(school, monkeypatch):
    only(monkeypatch, "NOISE")
    noisy, intact, clean = school.mixer(200, dice())
    ratios = decibels(clean) - decibels(noisy - clean)
    assert torch.equal(noisy, intact) and decibels(noisy).min() > -40.01 and decibels(noisy).max() < -15.99
    assert (ratios < 13).float().mean() == pytest.approx(0.72, abs=0.1)
    assert ratios.quantile(0.05) == pytest.approx(-3.75, abs=2)  # the microphone's colour moves each a little


def test_a_room_is_aligned_at_its_peak(school, monkeypatch):
    only(monkeypatch, "ROOM")
    delay = bank(np.eye(200)[70])
    noisy, _, clean = replace(school.mixer, sounds=school.mixer.sounds._replace(rooms=delay))(4, dice())
    np.testing.assert_allclose(noisy, clean, atol=1e-5)
    noisy, _, clean = school.mixer(4, dice())
    assert (decibels(noisy - clean) > decibels(clean) - 20).all()


def test_a_bad_channel_spares_the_target(school, monkeypatch):
    only(monkeypatch, "BAD_CHANNEL")
    noisy, intact, clean = school.mixer(64, dice())
    assert torch.equal(intact, clean)
    lost = (school.features.fbank(clean) - school.features.fbank(noisy)).mean(1)
    assert lost[:, -5].quantile(0.75) > 3 and lost[:, 1].quantile(0.75) > 1.5  # in nats of power
    assert lost[:, 25].median().abs() < 0.5


@pytest.mark.parametrize("damage", dict.fromkeys(damage for _, damage in channels.DAMAGE))
def test_damage_varies_and_keeps_the_timing_and_survives_silence(damage, voice):
    samples = torch.from_numpy(voice[:LENGTH]).expand(32, -1)
    result = damage(samples, dice())
    errors = decibels(result - samples).clamp(min=-100) - decibels(samples)
    assert errors.max() > -25 and errors.max() - errors.min() > 8
    lags = torch.fft.irfft(torch.fft.rfft(result) * torch.fft.rfft(samples).conj()).argmax(1)
    assert not lags.any()
    assert damage(torch.zeros(2, LENGTH), dice()).abs().max() < 1e-6


def test_the_loss_is_least_when_lost_bands_are_raised_again():
    clean = dice().normal(2, 20, 80)
    lost = torch.linspace(0, 8, 80)
    losses = [mending_loss(clean - lost + share * lost, clean, clean) for share in (0, 0.9, 1, 1.1)]
    assert losses[2] < 1e-10 and min(losses[1], losses[3]) > 1e-4 and losses[0] > losses[1]


def test_the_loss_wants_the_dry_share_of_noise_left_in():
    noise = dice().normal(2, 20, 80)
    assert mending_loss(noise + 2 * math.log(DRY), noise, noise - 60) < 1e-10


@pytest.mark.parametrize("name", ["dense", "recurrent-harmonics", "attention-harmonics"])
def test_every_kind_of_student_sees_just_15_frames_ahead(name):
    student = Student(plan.ARCHITECTURES[name])
    inputs = [dice().normal(1, 40, 80).requires_grad_()]
    inputs += [dice().normal(1, 40, 80, DETAILS).requires_grad_()] * student.architecture.harmonics
    outputs = student.enhanced(inputs[0], (inputs[1:] or [None])[0])
    for gradient in torch.autograd.grad(outputs[0, 10:12].sum(), inputs):
        assert gradient[0].flatten(1).any(1).nonzero().max() == 10 + 15


def test_a_stored_student_gives_the_same_features_and_starts_as_the_builtin_model(voice, tmp_path):
    features, student = lhotse.Fbank().extract(voice / 20, RATE), Student(Architecture()).requires_grad_(False)
    load_weights(student, builtin := sl.load("builtin:speech", strength=1 - DRY))
    np.testing.assert_allclose(
        student.enhanced(torch.tensor(features)[None], None)[0], builtin.apply(features), atol=2e-3
    )
    torch.nn.init.normal_(student.estimator.last.layer.weight[8:], std=0.02)
    as_model(student, []).save(tmp_path / "model")
    model, other = sl.load(tmp_path / "model", strength=1 - DRY), Student(Architecture()).requires_grad_(False)
    load_weights(other, model)
    for each in (student, other):
        np.testing.assert_allclose(
            each.enhanced(torch.tensor(features)[None], None)[0], model.apply(features), atol=1e-2
        )
    as_stored, gentler = sl.load(tmp_path / "model"), sl.load(tmp_path / "model", strength=0.7)
    np.testing.assert_array_equal(as_stored.apply(features), gentler.apply(features))
    assert model.lookahead == 15 and (model.apply(features) > features + 0.5).any()
    assert sl.load(tmp_path / "model", frontend=lhotse.WhisperFbank()).pipeline.stages[0].layout.depth


def test_a_lesson_that_was_stopped_ends_with_the_same_weights(school, tmp_path, monkeypatch):
    lesson, budget, architecture = Lesson(1, 0.01, batch=5), Budget(updates=3), Architecture("attention")
    train(straight := Student(architecture), lesson, budget, school, tmp_path / "straight.pt")

    def save_and_stop(content, path):
        pack.save(content, path)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(training, "CHECKPOINT_SECONDS", 0)
        patch.setattr(training, "save", save_and_stop)
        train(Student(architecture), lesson, budget, school, tmp_path / "stopped.pt")
    assert torch.load(tmp_path / "stopped.checkpoint")["progress"]["updates"] == 1
    progress = train(resumed := Student(architecture), lesson, budget, school, tmp_path / "stopped.pt")
    assert progress.updates == 3 and progress.hours == pytest.approx(15 * LENGTH / RATE / 3600)
    torch.testing.assert_close(resumed.state_dict(), straight.state_dict(), rtol=0, atol=0)
    assert resumed.estimator.last.layer.weight[8:].any()


def test_a_lesson_ends_with_its_share_of_the_minutes(school, tmp_path, monkeypatch):
    ticks = iter(range(0, 1000, 10))
    monkeypatch.setattr(training.time, "process_time", lambda: next(ticks))
    progress = train(
        Student(Architecture("attention")), Lesson(0.25, 0.01, 1), Budget(minutes=3), school, tmp_path / "a"
    )
    assert (progress.updates, progress.seconds) == (4, 40)


def test_in_merging_each_mentor_is_copied_on_its_own_kind_of_example(school):
    def changing_by(amount):
        return lambda bands, _: torch.full_like(bands, amount)

    merging = MergingSchool(**vars(school), for_good=changing_by(-1), for_bad=changing_by(7))
    assert merging.loss(changing_by(-1), 8, {}, dice()) == pytest.approx(8 * mixtures.BAD_CHANNEL)
    noisy, intact, _ = school.mixer.with_bad_channels(3, 8, dice())
    assert (noisy != intact).any(1).tolist() == [False] * 5 + [True] * 3


class OnlyMeta(TorchDispatchMode):
    """A meta tensor has no values to wait for. This also refuses the host's arrays, which a GPU would wait to copy."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        tensors = [leaf for leaf in tree_leaves((args, kwargs, result)) if isinstance(leaf, torch.Tensor)]
        assert all(tensor.is_meta or not tensor.ndim for tensor in tensors), operation
        return result


@pytest.fixture(scope="module")
def packed_teachers(shared, tmp_path_factory):
    from transformers import Wav2Vec2Config, Wav2Vec2Model

    folder = tmp_path_factory.mktemp("pack")
    sizes = {"hidden_size": 16, "num_attention_heads": 2, "intermediate_size": 16, "conv_dim": [8] * 7}
    Wav2Vec2Model(Wav2Vec2Config(num_hidden_layers=3, **sizes)).save_pretrained(folder / "whole")
    teachers.pack_wav2vec2(folder / "whole", folder)
    teachers.pack_whisper(WhisperEncoder(80, 16, 2, 4, 200), folder)
    teachers.pack_zipformer(shared / "zipformer", folder)
    return folder


def test_each_teacher_prefers_the_change_that_undoes_the_damage(packed_teachers, voice):
    staff = teachers.Teachers(teachers.EARS, packed_teachers, CPU, torch.float32)
    clean = torch.from_numpy(voice[:LENGTH])[None]
    noisy = torch.fft.irfft(torch.fft.rfft(clean) * torch.linspace(0, -6, LENGTH // 2 + 1).exp())
    undoing = torch.tensor(12 * OWN.centres / 8000).float().expand(1, LENGTH // 160, -1)
    for name in teachers.EARS:
        share = torch.tensor(0.5, requires_grad=True)
        staff.distance(name, noisy, share * undoing, clean).backward()
        assert share.grad < 0
        assert staff.distance(name, noisy, undoing, clean) < 0.5 * staff.distance(name, noisy, 0 * undoing, clean)


def test_the_teachers_greedy_search_predicts_as_the_exported_decoder_and_joiner_do(shared):
    import onnxruntime

    decoder, joiner = (
        onnxruntime.InferenceSession(shared / f"zipformer/{part}.onnx") for part in ("decoder", "joiner")
    )
    frames, context, expected = 3 * dice().normal(1, 12, 320), [0, 0], []
    for frame in frames.unbind(1):
        (predicted,) = decoder.run(None, {"y": np.array([context[-2:]])})
        expected.append(joiner.run(None, {"encoder_out": frame.numpy(), "decoder_out": predicted})[0][0])
        context += [token for token in [expected[-1].argmax()] if token]
    _, scores = Decisions(shared / "zipformer").greedy(frames)
    assert len(context) > 4
    torch.testing.assert_close(scores[0].exp(), torch.tensor(np.array(expected)).softmax(1), atol=0.1, rtol=0)


def test_whisper_base_stays_a_stranger(tmp_path):
    with pytest.raises(SystemExit, match="stranger"):
        teachers.pack_whisper(WhisperEncoder(80, 512, 8, 0, 1), tmp_path)


def test_an_update_stays_on_its_device_and_reads_nothing_back(school, packed_teachers, monkeypatch):
    monkeypatch.setattr(torch, "autocast", lambda *_, **__: contextlib.nullcontext())  # it does not know meta
    mixer = Mixer(Sounds(*(each.to(META) for each in school.mixer.sounds)), LENGTH)
    staff = teachers.Teachers(teachers.EARS, packed_teachers, META, torch.float32)
    school, lesson = School(mixer, Features().to(META), staff, META, torch.float32), plan.LESSONS["gpu"][-1]
    trainer = training.trainer_for(Student(Architecture()).to(META), lesson, school)
    (part,) = next(training.batches(lesson, 0, META))  # so large that it meets every kind of damage
    rivals = [Student(Architecture(kind, True)).to(META) for kind in ("recurrent", "attention")]
    with OnlyMeta():
        trainer.objective(part).backward()
        for rival in rivals:
            samples = torch.zeros(1, 2560, device=META)
            rival.estimator(
                bands := school.features.fbank(samples), bands[..., :1], Memory(), school.features.harmonics(samples)
            )
    assert all(weight.grad.is_meta for weight in trainer.weights)


def test_the_program_writes_a_model_from_which_it_can_go_on(kinds, voice, tmp_path, monkeypatch, few_crowds):
    monkeypatch.setattr(run, "Mixer", lambda sounds: Mixer(sounds, LENGTH))
    pack.write_pack(kinds, tmp_path)
    flags = f"train --updates 3 --batch 1 --start builtin:speech --pack {tmp_path} --exp {tmp_path}".split()
    with pytest.raises(SystemExit, match="lacks the teacher"):
        run.pretrain(run.parser().parse_args(flags))
    flags += ["--without", "zipformer", "whisper"]
    run.pretrain(run.parser().parse_args(flags))
    path = tmp_path / "dense-3-updates/lesson-1.safetensors"
    run.pretrain(run.parser().parse_args([*flags, "--updates", "2", "--start", str(path)]))
    first, last = sl.load(path), sl.load(tmp_path / "dense-2-updates/lesson-1.safetensors")
    assert [(lesson["updates"], lesson["seed"]) for lesson in last.training["lessons"]] == [(3, 1), (2, 2)]
    assert 0 < np.abs(last.apply_audio(voice, RATE) - first.apply_audio(voice, RATE)).max() < np.abs(voice).max()
    run.merge(run.parser().parse_args(["merge", *flags[1:], "--start", str(path)]))
    merged = sl.load(tmp_path / "merged-3-updates/model.safetensors")
    assert [lesson.get("mentor") for lesson in merged.training["lessons"]] == [None, "builtin:speech"]
    assert merged.training["lessons"][1]["seed"] == plan.MERGING["cpu"].seed + 1
