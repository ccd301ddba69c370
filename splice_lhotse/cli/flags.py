"""Flags that several commands share. Each has the name of the Python argument that it sets."""

import pkgutil
import runpy
from collections.abc import Callable
from typing import Any

import click


def _imported(ctx: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    """The function that MODULE:NAME or FILE.py:NAME names. A class is called once, to make it."""
    if text is None:
        return None
    place, _, name = text.rpartition(":")
    try:
        found = runpy.run_path(place)[name] if place.endswith(".py") else pkgutil.resolve_name(text)
        return found() if isinstance(found, type) else found
    except Exception as error:
        raise click.BadParameter(
            f"cannot load '{text}' ({type(error).__name__}: {error}). Write MODULE:FUNCTION or FILE.py:FUNCTION."
        ) from error


def _keyed(ctx: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, str] | None:
    if wrong := [text for text in texts if "=" not in text]:
        raise click.BadParameter(f"'{wrong[0]}' has no value. Write KEY=VALUE.")
    return dict(text.split("=", 1) for text in texts) or None


FLAGS = {
    "recogniser": click.option(
        "--recogniser", metavar="SPEC", help="Your recogniser, such as transducer:DIR. `recognisers` lists the kinds."
    ),
    "recogniser_options": click.option(
        "--recogniser-option",
        "recogniser_options",
        metavar="KEY=VALUE",
        multiple=True,
        callback=_keyed,
        help="A setting of the recogniser, such as language=en. It may be repeated. `recognisers` lists them.",
    ),
    "recogniser_takes": click.option(
        "--recogniser-takes",
        type=click.Choice(["features", "audio"]),
        help="With audio, it hears what wav: would write, and a command reads a wav.scp. By default, features.",
    ),
    "normaliser": click.option(
        "--normaliser",
        metavar="MODULE:NAME",
        callback=_imported,
        help="A Python function that normalises text for scoring. By default, case and punctuation are removed.",
    ),
    "timeout": click.option(
        "--timeout",
        type=click.FloatRange(0, min_open=True),
        metavar="SECONDS",
        help="The longest wait for the recogniser. By default, a minute plus three times the speech that it has.",
    ),
    "text": click.option(
        "--text",
        metavar="FILE",
        help="Transcripts: a name and its words on each line, a CSV, TSV, JSON, STM or subtitle file, or a folder.",
    ),
    "utt2env": click.option("--utt2env", metavar="FILE", help="An id and its environment on each line."),
    "utt2spk": click.option("--utt2spk", metavar="FILE", help="An id and its speaker on each line."),
    "noise": click.option("--noise", metavar="SRC", help="The noise alone, for stages that take the true noise."),
    "pair_map": click.option("--pair-map", metavar="FILE", help="A noisy id and its clean id on each line."),
    "pair_pattern": click.option(
        "--pair-pattern", metavar="REGEX", help="Pair ids whose groups match. For Aurora-4: '(.*).'"
    ),
    "align": click.option(
        "--align/--no-align", default=True, help="Correct each pair's offset and drift, and leave out mismatches."
    ),
    "frontend": click.option(
        "--frontend",
        metavar="CONF",
        help="To extract from audio: a Kaldi mfcc.conf or fbank.conf, or a Lhotse YAML. "
        "The word `recogniser` names the recogniser's own.",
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
