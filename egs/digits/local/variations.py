"""The default pipeline with less data, other kinds of data, a new speaker and other features."""

import dataclasses
from pathlib import Path

from egs.common.experiment import Experiment
from egs.common.systems import BASELINE, DEFAULT, System
from egs.common.table import HEADINGS, cells, markdown

LEFT_OUT = "george"  # the first by name


def variations_table(experiment: Experiment, conf: Path) -> str:
    lines = []

    def add(title: str, run: Experiment, system: System, speaker: str = "") -> None:
        rows = [row for row in run.score(system)["rows"] if row[2].startswith(speaker)]
        lines.append([title, str(system), *cells(rows), f"{run.model(system)[1]:.0f}", f"{run.speed(system):.0f}"])
        print(*lines[-1], sep="  ", flush=True)

    for minutes in (5, 20, None):
        add("13 MFCCs", experiment, dataclasses.replace(DEFAULT, minutes=minutes))
    add("13 MFCCs", experiment, System("auto(quick=true)", own_cmn=True))
    add("13 MFCCs", experiment, System("context-splice | cmn"))
    for data in ("unpaired", "transcripts", "noisy"):
        add("13 MFCCs", experiment, dataclasses.replace(DEFAULT, data=data))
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
    return markdown(["features", "front end", *HEADINGS, "seconds to fit", "× real time"], lines)
