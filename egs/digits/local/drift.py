"""NMN's three noise estimates in noise whose level drifts within an utterance."""

from pathlib import Path

import numpy as np
import soundfile
from lhotse import CutSet

import splice_lhotse as sl
from egs.common.experiment import Experiment, remembered
from egs.common.systems import BASELINE, NMN, System
from egs.common.table import markdown

from .corpus import RATE

SWING_DB, PERIOD_SECONDS, SNRS = 8, 5, (10, 5)


def _make_test_set(cuts: Path, jobs: int) -> None:
    """Set A's noises, swelling and fading, over the test strings."""
    (cuts / "noise/drift").mkdir(exist_ok=True)
    for path in (cuts / "noise/A").iterdir():
        noise = soundfile.read(path)[0]
        swell = SWING_DB * np.sin(2 * np.pi * np.arange(len(noise)) / (PERIOD_SECONDS * RATE))
        soundfile.write(cuts / "noise/drift" / path.name, noise * 10 ** (swell / 20), RATE, "FLOAT")
    strings = CutSet.from_cuts(cut for cut in CutSet.from_file(cuts / "A/clean.jsonl.gz") if cut.environment == "clean")
    sl.mix(
        strings,
        cuts / "noise/drift",
        cuts / "drift",
        snr=SNRS,
        clean_share=0,
        every_condition=True,
        keep_noise=True,
        jobs=jobs,
    )


def drift_table(experiment: Experiment) -> str:
    remembered(experiment.cuts / "drift.json", lambda: _make_test_set(experiment.cuts, experiment.jobs))

    def error_rate(system: System) -> str:
        features, noise = (experiment.features("drift", side) for side in ("noisy", "noise"))
        report = sl.evaluate(
            {"": experiment.model(system)[0]}, features, noise=noise, recogniser=experiment.recogniser(system)
        )
        return f"{report.total('').wer:.1f}"

    systems = {"no NMN, only `cmn`": BASELINE, **NMN}
    return markdown(
        ["noise estimate", "word error rate"], ([name, error_rate(system)] for name, system in systems.items())
    )
