"""A command runs in forked workers, and ends with its parent."""

import multiprocessing
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from splice_lhotse.cli import cli
from splice_lhotse.recognition.listener import Listener
from splice_lhotse_recognisers import Command

FORK = multiprocessing.get_context("fork")
pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")]


def wait_until(condition):
    for _ in range(1500):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("It never happened.")


def test_a_command_that_has_run_here_runs_in_a_forked_worker():
    listener, given = Listener(Command("echo u word")), {"u": np.ones((2, 2))}
    with ProcessPoolExecutor(1, FORK) as workers:
        assert listener.transcribe(given) == workers.submit(listener.transcribe, given).result() == {"u": "word"}


@pytest.mark.parametrize(("number", "status"), [(signal.SIGHUP, 129), (signal.SIGKILL, -9)])
def test_a_command_and_its_files_go_with_its_parent(number, status):
    def evaluate():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        command = "command:sleep 60 & echo $! $UTT2SPK > part; mv part started; wait"
        cli(
            [
                "evaluate",
                "--test=ark:u.ark",
                "--text=text",
                "--recogniser-option=speakers=true",
                "--recogniser",
                command,
            ]
        )

    Path("u.ark").write_text("u [\n 1 2\n 3 4 ]\n")
    Path("text").write_text("u word\n")
    (parent := FORK.Process(target=evaluate)).start()
    wait_until(Path("started").exists)
    pid, table = Path("started").read_text().split()
    os.kill(parent.pid, number)
    parent.join()
    assert parent.exitcode == status
    wait_until(lambda: not Path(table).parent.exists())
    wait_until(lambda: os.popen(f"ps -o stat= -p {pid}").read().strip()[:1] in ("", "Z"))
