"""The manual's picture: word errors against SNR, in the noises that training never met."""

from pathlib import Path

from egs.common.experiment import Experiment
from egs.common.systems import BASELINE, DEFAULT, System
from splice_lhotse.evaluation import Report, Score
from splice_lhotse.reports.plots import against_snr

CURVES = {
    "mean normalisation alone": BASELINE,
    "SPLICE": System("cmn | splice(components=128) | cmn"),
    "the default": DEFAULT,
}


def draw_unseen_noise(experiment: Experiment, path: Path) -> None:
    # Only the sum of the three kinds of error was kept, and only that is drawn.
    scores = [
        Score(title, f"{string}-{condition}", condition, words=words, substitutions=errors)
        for title, system in CURVES.items()
        for part, condition, string, words, errors in experiment.score(system)["rows"]
        if part == "B"
    ]
    picture = against_snr(Report(scores))
    assert picture, "set B's conditions name their SNRs"
    path.write_bytes(picture)
