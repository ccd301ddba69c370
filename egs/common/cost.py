"""The wall time and the peak memory of a command."""

import subprocess
import sys
import time
from collections.abc import Sequence
from typing import NamedTuple

#: Starts a command from a small process. A child's peak memory would otherwise include its parent's.
LAUNCHER = """
import os, sys
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
print(usage.ru_maxrss)
sys.exit(status > 0)
"""
BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024


class Cost(NamedTuple):
    seconds: float
    #: The peak of the command's largest process.
    megabytes: float


def cost_of(command: Sequence[str]) -> Cost:
    """Run a command, whose first word is a program's full path. Its standard output is dropped."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", LAUNCHER, *command], stdout=subprocess.PIPE, check=False)
    if done.returncode:
        raise SystemExit(f"This failed: {' '.join(command)}")
    peak = int(done.stdout.split()[-1]) * BYTES_PER_UNIT
    return Cost(time.perf_counter() - start, peak / 1e6)
