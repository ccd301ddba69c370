"""The command line. Commands import their work when they run, so that help needs neither NumPy nor torch."""

import os

from .group import cli
from .inspection import export_gmm, info, plugins
from .scoring import demo, evaluate
from .work import apply, copy, fit, mix

for command in (demo, mix, fit, apply, copy, evaluate, info, plugins, export_gmm):
    cli.add_command(command)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # a job is one core; idle threads only slow the start
    cli(prog_name="splice-lhotse")
