"""Commands that measure: evaluate and demo."""

from pathlib import Path
from typing import Any

import click

import splice_lhotse as sl

from .flags import flags
from .group import log


def _strengths(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> list[float] | None:
    share: click.ParamType = click.FloatRange(0, 1)
    return [share.convert(part, param, ctx) for text in texts for part in text.split(",")] or None


@click.command()
@click.argument("models", nargs=-1, metavar="[MODEL]...")
@click.option("--test", metavar="SRC", required=True, help="The noisy test set. Its environments are the conditions.")
@click.option(
    "--strength",
    "strengths",
    metavar="S,S,...",
    multiple=True,
    callback=_strengths,
    help="Score each model at each of these strengths, from 0 to 1.",
)
@flags("recogniser recogniser_options recogniser_takes normaliser timeout")
@click.option("--clean", metavar="SRC", help="The test set's clean side, for distances.")
@click.option("--train", metavar="SRC", help="Without --recogniser: clean transcribed speech to train a small one on.")
@click.option("--train-text", metavar="FILE", help="Transcripts for --train.")
@click.option("--lexicon", metavar="FILE", help="A lexicon.txt. Without one, whole words are modelled.")
@click.option(
    "--cepstra",
    type=click.IntRange(0),
    default=0,
    help="Have the recogniser turn log-mel input into this many cepstra.",
)
@click.option("--penalty", type=float, help="The log-likelihood that each word costs.")
@click.option("--report", metavar="DIR", help="Write an HTML page, JSON and CSV here.")
@flags("text utt2env utt2spk noise pair_map pair_pattern align frontend channel allow_commands skip_bad")
@flags("jobs scratch")
def evaluate(models: tuple[str, ...], report: str | None, **options: Any) -> None:
    """Compare models with no front end, and say whether each is better, worse, or too close to tell.

    \b
      splice-lhotse evaluate m.safetensors --test data/noisy --recogniser transducer:exp/onnx
      splice-lhotse evaluate builtin:speech-2 --strength 0.5,0.75,1 --test data/noisy --recogniser whisper:tiny.en
      splice-lhotse evaluate a.safetensors b.safetensors --train data/clean --test data/noisy --report exp/report
    """
    if report:
        from ..reports.page import check_destination

        check_destination(report)
    given = {name: value for name, value in options.items() if value is not None}
    result = sl.evaluate(models, **given)
    click.echo(result)
    if report:
        result.write(report)
        log.info("Wrote %s.", Path(report, "report.html"))
    log.info("Done %d utterances, skipped %d.", result.total(result.systems[0]).utterances, result.skipped)


@click.command()
@click.option("--out", metavar="DIR", help="Keep the audio, the model, the archive and a report here.")
def demo(out: str | None) -> None:
    """Try the pretrained model and two fitted ones on synthetic digits, offline."""
    from ..demo.run import run_demo

    click.echo(run_demo(out))
