"""Commands that measure: evaluate and demo."""

from pathlib import Path
from typing import Any

import click

import splice_lhotse as sl

from .flags import flags
from .group import log

BASELINE = "none"


@click.command()
@click.argument("models", nargs=-1, metavar="[MODEL]...")
@click.option("--test", metavar="SRC", required=True, help="The noisy test set. Its environments are the conditions.")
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
@flags("text utt2env utt2spk noise pair_map pair_pattern align frontend channel allow_commands skip_bad jobs")
def evaluate(models: tuple[str, ...], report: str | None, **options: Any) -> None:
    """Compare models with no front end, and say whether each is better, worse, or too close to tell.

    \b
      splice-lhotse evaluate m.safetensors --test data/noisy --recogniser transducer:exp/onnx
      splice-lhotse evaluate a.safetensors b.safetensors --train data/clean --test data/noisy --report exp/report
    """
    if report:
        from ..reports.page import check_destination

        check_destination(report)
    stems = [Path(model).stem for model in models]
    are_distinct = len({*stems, BASELINE}) > len(stems)
    names = stems if are_distinct else [str(Path(model)) for model in models]
    given = {name: value for name, value in options.items() if value is not None}
    result = sl.evaluate({BASELINE: None, **dict(zip(names, models, strict=True))}, **given)
    click.echo(result)
    if report:
        result.write(report)
        log.info("Wrote %s.", Path(report, "report.html"))
    log.info("Done %d utterances, skipped %d.", result.total(BASELINE).utterances, result.skipped)


@click.command()
@click.option("--out", metavar="DIR", help="Keep the audio, the model, the archive and a report here.")
def demo(out: str | None) -> None:
    """Try the pretrained model and a fitted one on synthetic digits, offline."""
    from ..demo.run import run_demo

    click.echo(run_demo(out))
