"""The `fit` command."""

from typing import Any

import click

import splice_lhotse as sl

from .flags import flags
from .group import log


@click.command()
@click.argument("model")
@click.option("--noisy", metavar="SRC", required=True, help="Speech as the recogniser now gets it.")
@click.option("--clean", metavar="SRC", help="Speech as the recogniser likes it, paired by id if possible.")
@flags("recogniser recogniser_options recogniser_takes")
@click.option("--teacher", metavar="SPEC", help="Train the network through this recogniser's encoder: whisper:DIR.")
@click.option("--denoiser", metavar="SPEC", help="One more candidate, on the audio: sherpa:FILE.onnx.")
@click.option("--minutes", type=click.FloatRange(0, min_open=True), help="The whole fit's budget. By default, 15.")
@click.option("--streaming", is_flag=True, help="Make a model that can stream, with at most 16 frames of look-ahead.")
@click.option("--dev", metavar="SRC", help="Transcribed recordings from the site, for the recogniser to judge on.")
@click.option("--dev-text", metavar="FILE", help="Transcripts for --dev.")
@click.option(
    "--decode-minutes", type=click.FloatRange(0, min_open=True), default=4.0, help="Roughly how long it may decode."
)
@flags("normaliser timeout")
@click.option("--pipeline", metavar="TEXT", help="Stages, as `plugins` lists them. By default, what suits the data.")
@click.option("--alignments", metavar="RSPEC", help="Kaldi pdf-ids, one for each frame.")
@click.option("--lexicon", metavar="FILE", help="Pronunciations, for methods that train an HMM from transcripts.")
@click.option("--holdout", type=click.IntRange(0), default=32, help="The most pairs kept back to measure distances.")
@flags("text utt2env utt2spk noise pair_map pair_pattern align frontend channel allow_commands skip_bad")
@flags("seed jobs executor scratch")
def fit(model: str, **options: Any) -> None:
    """Fit a pipeline and save it as MODEL.

    With --recogniser, several candidates are fitted, and the one with the fewest errors on held-out speakers
    is kept. With transcripts, kaldi: and hf: recognisers also teach them, so no clean speech is needed.

    \b
      splice-lhotse fit m.safetensors --noisy data/site --recogniser kaldi:exp/tri1
      splice-lhotse fit m.safetensors --noisy recordings --recogniser hf:openai/whisper-tiny
      splice-lhotse fit m.safetensors --noisy data/far --clean data/near --pipeline 'cmn | splice'
    """
    training = sl.fit(output=model, **options).training
    log.info("Done %d utterances, skipped %d.", training["utterances"], training["skipped"])
