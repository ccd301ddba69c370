"""The command line. Commands import their work when they run, so that help needs neither NumPy nor torch."""

import io
import os
import sys

from .fitting import fit
from .group import cli
from .inspection import export_gmm, info, plugins, recognisers
from .scoring import demo, evaluate
from .work import apply, copy, export, mix, stream

for command in (demo, mix, fit, apply, stream, copy, evaluate, export, info, plugins, recognisers, export_gmm):
    cli.add_command(command)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # a job is one core; idle threads only slow the start
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # equations and ids, in a locale that lacks their letters
    cli(prog_name="splice-lhotse")
