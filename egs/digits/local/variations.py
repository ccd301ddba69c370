"""The default pipeline with less data, other kinds of data, a new speaker and other features."""

import dataclasses
from pathlib import Path

from egs.common.experiment import Experiment
from egs.common.systems import BASELINE, DEFAULT, System
from egs.common.table import HEADINGS, cells, markdown, summarise

LEFT_OUT = "george"  # the first by name
#: What the fit is given, for each system.
DATA = [
    ("pairs, 140 minutes", DEFAULT),
    *((f"pairs, {minutes} minutes", dataclasses.replace(DEFAULT, minutes=minutes)) for minutes in (20, 5)),
    ("unrelated clean and noisy speech, 70 minutes each", dataclasses.replace(DEFAULT, data="unpaired")),
    ("noisy speech and its transcripts", dataclasses.replace(DEFAULT, data="transcripts")),
    ("noisy speech alone", dataclasses.replace(DEFAULT, data="noisy")),
    ("pairs, 140 minutes", System("auto(quick=true)", own_cmn=True)),
    ("pairs, 140 minutes", System("context-splice | cmn")),
]


def data_table(experiment: Experiment) -> str:
    lines = []
    for given, system in DATA:
        average = summarise(experiment.score(system)["rows"])["average"]
        costs = [f"{experiment.model(system)[1]:.0f} s", f"{experiment.speed(system):,.0f}×"]
        lines.append([given, f"`{system.pipeline}`", f"{average:.1f}", *costs])
        print(*lines[-1], sep="  ", flush=True)
    return markdown(["the fit is given", "pipeline", "average", "fit", "apply"], lines)


def features_table(experiment: Experiment, conf: Path) -> str:
    lines = []

    def add(title: str, run: Experiment, system: System, speaker: str = "") -> None:
        rows = [row for row in run.score(system)["rows"] if row[2].startswith(speaker)]
        lines.append([title, str(system), *cells(rows)])
        print(*lines[-1], sep="  ", flush=True)

    add("13 MFCCs; the recogniser keeps the mean", experiment, System("auto"))
    for system in (BASELINE, DEFAULT, dataclasses.replace(DEFAULT, without=LEFT_OUT)):
        add(f"13 MFCCs; only {LEFT_OUT} is scored", experiment, system, LEFT_OUT)
    for name, title, cepstra in (("mfcc40", "40 MFCCs", 0), ("fbank80", "80 log-mel bins", 13)):
        other = dataclasses.replace(
            experiment, out=experiment.out.with_name(name), frontend=conf / f"{name}.conf", cepstra=cepstra
        )
        # From these features `auto` would expect a neural recogniser, and hold back.
        for system in (BASELINE, System("neural", own_cmn=True)):
            add(title, other, system)
    return markdown(["features", "front end", *HEADINGS], lines)
