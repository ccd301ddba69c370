"""What the default fit makes of data directories: their audio, their features and their speakers' statistics."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import splice_lhotse as sl
import tones
from helpers import KALDI, integer_table, put, table
from splice_lhotse.plugin import Denoiser, Pipeline, Recogniser, RecogniserLoss, hookimpl
from splice_lhotse_methods.auto import situation, stage

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore:.*(judge|identical)")]
CONFIG = KALDI / "conf/mfcc.conf"


class Squares(RecogniserLoss):
    def __call__(self, inputs, lengths, targets):
        return inputs.square().mean()


class System(Recogniser):
    """Has all that a Kaldi system has, and needs no programs."""

    name, dim, whole_speakers = "system", 6, True

    def transcribe(self, features):
        return [(id, "ONE") for id in features]

    def frontend(self):
        return CONFIG

    def loss(self):
        return Squares()


class Halving(Denoiser):
    """Halves the samples."""

    name = "halving"

    def denoise(self, samples, rate):
        return samples / 2


class Plugin:
    @hookimpl
    def splice_lhotse_denoisers(self):
        return [Halving]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    audio = tones.write_data_dir(folder / "audio", speakers=3, each=4, noise=0.05, words=1)
    sl.apply(None, audio, folder / "both", frontend=CONFIG)
    shutil.copy(audio / "wav.scp", folder / "both")
    return folder / "both"


@pytest.fixture
def site(original):
    """Data directories: `both` has feats.scp and wav.scp, and each of the others has no audio that can be used."""
    for name in ("both", "features", "piped", "moved", "wideband"):
        shutil.copytree(original, name)
    Path("features/wav.scp").unlink()
    paths = table(original / "wav.scp")
    soundfile.write("wide.wav", np.zeros(16000), 16000)
    for name, form in {"piped": "touch ran; cat {} |", "moved": "{}.gone", "wideband": "wide.wav"}.items():
        put({f"{name}/wav.scp": "".join(f"{id} {form.format(path)}\n" for id, path in paths.items())})


@pytest.fixture
def planned(site, monkeypatch):
    """Runs a default fit up to its short list, and gives the text of that."""

    class Planned(Exception):
        pass

    def stop(methods, corpus):
        raise Planned(" ".join(method.text for method in methods))

    def plan(**options):
        with pytest.raises(Planned) as caught:
            sl.fit(recogniser=System(), **options)
        return str(caught.value)

    monkeypatch.setattr(situation, "LOSS_FRAMES", 100)
    monkeypatch.setattr(stage, "fit_candidates", stop)
    return plan


def test_denoising_is_a_candidate_where_there_is_audio_beside_the_features(planned):
    assert "adapter(denoise(" in planned(noisy="both")
    assert "adapter(denoise(" in planned(noisy="both", clean="both", dev="both")
    assert "denoise" not in planned(noisy="both", streaming=True)


@pytest.mark.parametrize("side", ["noisy", "clean", "dev"])
@pytest.mark.parametrize("name", ["features", "piped", "moved", "wideband"])
def test_the_stored_features_serve_where_any_source_has_no_usable_audio(planned, side, name):
    plan = planned(**{"noisy": "both", side: name})
    assert "adapter(" in plan and "denoise" not in plan
    assert not Path("ran").exists()


def test_commands_give_the_audio_once_they_are_allowed(planned):
    assert "adapter(denoise(" in planned(noisy="piped", allow_commands=True)


@pytest.mark.parametrize("side", ["clean", "dev"])
def test_no_candidate_needs_audio_that_the_judge_lacks(planned, side):
    assert "denoise" not in planned(noisy="both", frontend=CONFIG, **{side: "features"})


def test_the_users_denoiser_is_tried_beside_the_builtin_one(planned, register):
    register(Plugin())
    plan = planned(noisy="both", denoiser="halving:")
    assert 'adapter(denoise(denoiser="halving:")' in plan and 'adapter(denoise(denoiser="builtin:speech-2")' in plan


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noisy": "features"}, "the noisy speech has only stored features"),
        ({"dev": "features"}, "the dev set has only stored features"),
        ({"noisy": "piped"}, "--allow-commands"),
        ({"recogniser": None}, "Pass --recogniser"),
        ({"streaming": True}, "whole recordings"),
        ({"pipeline": "cmn"}, r"denoise\(denoiser=SPEC\)"),
        ({"denoiser": "halfing:"}, "Did you mean 'halving'"),
    ],
)
def test_a_denoiser_that_cannot_be_tried_is_refused(site, register, options, message):
    register(Plugin())
    with pytest.raises(sl.SpliceError, match=message):
        sl.fit(**{"noisy": "both", "recogniser": System(), "denoiser": "halving:"} | options)


def test_no_candidate_takes_each_utterances_mean_before_a_system_that_takes_each_speakers(planned):
    for options in ({}, {"clean": "features"}, {"clean": "features", "streaming": True}):
        plan = planned(noisy="features", **options)
        assert plan.count("cmn(") == plan.count("per=speaker")


@pytest.mark.parametrize("source", ["features", "features/feats.scp", "scp:features/feats.scp"])
def test_speakers_statistics_beside_the_features_keep_each_utterances_mean(site, source):
    with pytest.warns(sl.SpliceWarning, match="each speaker's mean"):
        assert str(sl.fit(noisy=source, utt2spk="features/utt2spk").pipeline) == str(Pipeline.parse("auto"))


def test_the_clean_sides_statistics_count_too(site):
    Path("both/cmvn.scp").unlink()
    assert "per=speaker" in str(sl.fit(noisy="both", clean="features").pipeline)
    assert "per=speaker" not in str(sl.fit(noisy="both", clean="both").pipeline)


def test_statistics_without_speakers_get_a_warning(site):
    with pytest.warns(sl.SpliceWarning, match="per-speaker CMVN.*--utt2spk"):
        sl.fit(noisy="features/feats.scp", clean="features/feats.scp")


def test_transition_ids_are_noticed_without_their_model(recwarn):
    for kind, count in (("pdf", 0), ("ali", 1)):
        alignments = integer_table(KALDI / f"answers/deltas.{kind}")
        sl.fit("p-splice(splice(components=1), gaussians=1)", noisy=KALDI / "answers/test.ark", alignments=alignments)
        assert sum("transition-ids" in str(warning.message) for warning in recwarn) == count
