"""Flags that several commands share. Each has the name of the Python argument that it sets."""

from collections.abc import Callable
from typing import Any

import click

FLAGS = {
    "text": click.option("--text", metavar="FILE", help="Transcripts: an id and its words on each line."),
    "utt2env": click.option("--utt2env", metavar="FILE", help="An id and its environment on each line."),
    "utt2spk": click.option("--utt2spk", metavar="FILE", help="An id and its speaker on each line."),
    "noise": click.option("--noise", metavar="SRC", help="The noise alone, for stages that take the true noise."),
    "pair_map": click.option("--pair-map", metavar="FILE", help="A noisy id and its clean id on each line."),
    "pair_pattern": click.option(
        "--pair-pattern", metavar="REGEX", help="Pair ids whose groups match. For Aurora-4: '(.*).'"
    ),
    "frontend": click.option(
        "--frontend", metavar="CONF", help="A Kaldi mfcc.conf or fbank.conf, or a Lhotse YAML, to extract from audio."
    ),
    "channel": click.option("--channel", type=click.IntRange(0), help="The channel to take where audio has several."),
    "allow_commands": click.option(
        "--allow-commands", is_flag=True, help="Run commands found inside scp files and manifests."
    ),
    "skip_bad": click.option("--skip-bad", is_flag=True, help="List bad utterances and carry on without them."),
    "compress": click.option("--compress", is_flag=True, help="Use Kaldi's lossy compression."),
    "seed": click.option("--seed", type=click.IntRange(0), default=0, help="Seeds all randomness."),
    "jobs": click.option("--jobs", type=click.IntRange(1), default=1, help="Worker processes, one core each."),
    "executor": click.option("--scheduler", "executor", metavar="ADDRESS", help="Run on this Dask scheduler."),
    "scratch": click.option(
        "--scratch",
        metavar="DIR",
        help="Room for working files that all workers share. By default TMPDIR; with --scheduler, the current folder.",
    ),
}


def flags(names: str) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for name in reversed(names.split()):
            command = FLAGS[name](command)
        return command

    return decorate
