"""Commands that make something: mix, apply, copy and export."""

from typing import Any

import click

import splice_lhotse as sl

from ..limits import MAX_RATE, MIN_RATE
from .flags import flags
from .group import log

WRITING = "text utt2env utt2spk frontend channel allow_commands skip_bad compress jobs executor scratch"
STRENGTH = click.option(
    "--strength",
    type=click.FloatRange(0, 1),
    help="How much of its change the model makes, from 0 for none to 1 for all. By default, as it was fitted.",
)
FRONTEND = click.option(
    "--frontend", metavar="CONF", help="What makes the features, for a pretrained model or one that does not know."
)


def _decibels(ctx: click.Context, parameter: click.Parameter, text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise click.BadParameter("give dB separated by commas, such as 20,15,10,5.") from None


@click.command()
@click.argument("speech")
@click.argument("noise")
@click.argument("out")
@click.option("--snr", default="20,15,10,5", callback=_decibels, help="In dB, over the active speech.")
@click.option("--clean-share", type=click.FloatRange(0, 1), default=0.2, help="The share left without noise.")
@click.option("--copies", type=click.IntRange(1), default=1, help="Mix each utterance this many times.")
@click.option(
    "--every-condition", is_flag=True, help="Mix each utterance with every noise at every SNR, for a test set."
)
@click.option(
    "--filter", metavar="BAND|FILE", help="The mixture's channel: a band such as 300-3400, or an impulse response."
)
@click.option("--rir", metavar="FILE", help="A room impulse response for the speech, before the noise.")
@click.option("--keep-noise", is_flag=True, help="Also write noise.jsonl.gz, the noise alone.")
@click.option("--sampling-rate", type=click.IntRange(1000), help="Resample the speech to this rate.")
@flags("text utt2spk channel allow_commands skip_bad seed jobs")
def mix(speech: str, noise: str, out: str, **options: Any) -> None:
    """Make clean and noisy pairs from clean speech and noise.

    SPEECH and NOISE are cut manifests, folders of audio or data directories. OUT gets noisy.jsonl.gz,
    clean.jsonl.gz and their audio.

    \b
      splice-lhotse mix speech/ noise/ pairs --snr 20,15,10,5
    """
    sl.mix(speech, noise, out, **options)


@click.command()
@click.argument("model")
@click.argument("src")
@click.argument("dest")
@STRENGTH
@flags(f"noise {WRITING}")
def apply(model: str, src: str, dest: str, **options: Any) -> None:
    """Compensate SRC, and write its features or its audio to DEST.

    MODEL is a file that `fit` wrote, or builtin:speech-2 for the pretrained one.

    \b
      splice-lhotse apply builtin:speech-2 noisy.wav clean.wav
      splice-lhotse apply builtin:speech-2 recordings/ wav:cleaner
      sox noisy.aiff -t wav - | splice-lhotse apply builtin:speech-2 - wav:- > clean.wav
      splice-lhotse apply m.safetensors data/test data/test_enhanced
      copy-feats scp:feats.scp ark:- | splice-lhotse apply m.safetensors ark:- ark:- | add-deltas ark:- ark:-
    """
    log.info("%s", sl.apply(model, src, dest, **options))


@click.command()
@click.argument("model")
@click.option("--rate", type=click.IntRange(MIN_RATE, MAX_RATE), default=16000, help="The sampling rate in Hz.")
@click.option("--channels", type=click.IntRange(1, 64), default=1, help="How many channels are interleaved.")
@STRENGTH
@FRONTEND
def stream(model: str, rate: int, channels: int, **options: Any) -> None:
    """Clean live audio, from standard input to standard output.

    Both are raw PCM: 16-bit, signed and little-endian.

    \b
      arecord -t raw -f S16_LE -r 16000 | splice-lhotse stream builtin:speech-2 | decoder
    """
    from ..jobs.stream import stream

    stream(sl.load(model, **options), rate, channels)


@click.command()
@click.argument("src")
@click.argument("dest")
@flags(WRITING)
def copy(src: str, dest: str, **options: Any) -> None:
    """Extract or convert features, without compensating them.

    \b
      splice-lhotse copy cuts.jsonl.gz data/train --frontend conf/mfcc.conf
    """
    log.info("%s", sl.apply(None, src, dest, **options))


@click.command()
@click.argument("model")
@click.argument("out")
@click.option("--audio", is_flag=True, help="Take samples and give samples.")
@click.option("--streaming", is_flag=True, help="Take one chunk at a time, with the state as inputs and outputs.")
@click.option("--lengths", is_flag=True, help="Also take each utterance's length, for padded batches.")
@STRENGTH
@FRONTEND
def export(model: str, out: str, frontend: str | None, strength: float | None, **options: bool) -> None:
    """Write a model as an ONNX graph from features to features or from samples to samples.

    \b
      splice-lhotse export m.safetensors m.onnx
      splice-lhotse export builtin:speech-2 speech.onnx --audio --streaming
    """
    from ..files.guard import guarded

    with guarded():
        sl.load(model, frontend=frontend, strength=strength).export(out, **options)
