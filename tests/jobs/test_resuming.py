"""A fit that was stopped takes up its finished candidates, unless what they were made from has changed."""

from pathlib import Path

import numpy as np
import pytest

import splice_lhotse as sl
from splice_lhotse.testing import toy_corpus
from splice_lhotse_methods.mappings.splice import Splice

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore::splice_lhotse.SpliceWarning")]
OUTPUT = "new [1]/model"


@pytest.fixture
def fits(monkeypatch):
    """One item for each time that SPLICE is fitted."""
    done, fit = [], Splice.fit
    monkeypatch.setattr(Splice, "fit", lambda stage, corpus: done.append(fit(stage, corpus)))
    return done


@pytest.fixture
def job():
    toy = toy_corpus(30, dim=4)
    return {"pipeline": "splice(components=2)", "output": OUTPUT} | {
        name: toy[name] for name in ("noisy", "clean", "text", "utt2spk")
    }


def judge(features):
    return "a" if features[:, 0].min() < 40 else "x"


def stop_after_training(job, fits, error=RuntimeError):
    def dying(features):
        if fits:
            raise error
        return judge(features)

    with pytest.raises(KeyboardInterrupt if error is KeyboardInterrupt else sl.RecogniserError):
        sl.fit(**job, recogniser=dying)
    assert len(fits) == 1 and not Path(OUTPUT).exists()


@pytest.mark.parametrize(("pipeline", "error"), [("splice(components=2)", RuntimeError), (None, KeyboardInterrupt)])
def test_a_second_try_trains_nothing_again(job, fits, caplog, pipeline, error):
    job["pipeline"] = pipeline
    stop_after_training(job, fits, error)
    assert "Run the same command again" in caplog.text
    resumed = sl.fit(**job, recogniser=judge)
    assert len(fits) == 1 and list(Path(OUTPUT).parent.iterdir()) == [Path(OUTPUT)]
    fresh = sl.fit(**job | {"output": None}, recogniser=judge)
    assert resumed.training["choice"] == fresh.training["choice"] and fresh.pipeline.stages
    features = next(iter(job["noisy"].values()))
    np.testing.assert_array_equal(resumed.apply(features), fresh.apply(features))


@pytest.mark.parametrize("change", ["noisy", "clean", "text", "seed", "dev", "pipeline", "damage"])
def test_after_a_change_it_trains_again(job, fits, change):
    stop_after_training(job, fits)
    first = next(iter(job["noisy"]))
    changes = {
        "noisy": {"noisy": job["noisy"] | {first: job["noisy"][first][:, ::-1]}},
        "clean": {"clean": job["clean"] | {first: job["clean"][first] + 0.01}},
        "text": {"text": job["text"] | {first: "c c c c"}},
        "seed": {"seed": 1},
        "dev": {"dev": job["noisy"], "dev_text": job["text"]},
        "pipeline": {"pipeline": "splice(components=3)"},
        "damage": {},
    }
    if change == "damage":
        next(Path(OUTPUT).parent.glob("*/*.safetensors")).write_bytes(b"cut short")
    sl.fit(**job | changes[change], recogniser=judge)
    assert len(fits) == 2 and list(Path(OUTPUT).parent.iterdir()) == [Path(OUTPUT)]


@pytest.mark.parametrize(("target", "count"), [(0, 1), (5, 2)])
def test_a_loss_is_known_by_its_values_and_not_by_its_name(job, fits, target, count):
    def towards(value):
        return lambda features, lengths, texts: (features - value).square().mean()

    job["pipeline"] += " | adapter(width=4, layers=0, updates=1)"
    stop_after_training(job | {"loss": towards(0)}, fits)
    sl.fit(**job, loss=towards(target), recogniser=judge)
    assert len(fits) == count
