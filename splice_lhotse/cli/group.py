"""What all commands share: logs on stderr, and failures as one message and an exit status."""

import functools
import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click

from ..errors import SpliceError, SpliceWarning
from ..version import __version__

log = logging.getLogger("splice_lhotse")


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        erase = "\r\x1b[K" if sys.stderr.isatty() else ""  # a progress bar may be on this line
        click.echo(erase + ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage(), err=True)


@contextmanager
def _logging(level: int) -> Iterator[None]:
    handler, previous = _Stderr(), log.level
    log.addHandler(handler)
    log.setLevel(level)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", SpliceWarning)
            warnings.showwarning = lambda message, *details, **more: log.warning("%s", message)
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(previous)


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        with suppress(ValueError):  # only the main thread may handle signals
            _unwind_on_signals(ctx)
        try:
            return super().invoke(ctx)
        except SpliceError as error:
            _drop_pending_output()
            raise click.ClickException(str(error)) from error
        except MemoryError as error:
            raise click.ClickException(
                "Out of memory. Use fewer jobs, a smaller model or shorter utterances."
            ) from error
        except BrokenPipeError:
            _drop_pending_output()
            sys.exit(141)  # as if by SIGPIPE, like any other filter
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            sys.exit(130)


def _unwind_on_signals(ctx: click.Context) -> None:
    """A scheduler's SIGTERM and a closed terminal's SIGHUP unwind like Ctrl-C, and so clean up."""
    for number in signal.Signals:
        if number.name in ("SIGTERM", "SIGHUP") and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            previous = signal.signal(number, lambda number, frame: sys.exit(128 + number))
            ctx.call_on_close(functools.partial(signal.signal, number, previous))


def _drop_pending_output() -> None:
    """Otherwise Python would try a broken stdout again on its way out, and complain."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group(
    cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 110}
)
@click.version_option(__version__, message="%(prog)s %(version)s")
@click.option("-v", "--verbose", is_flag=True, help="Log each training pass.")
@click.option("-q", "--quiet", is_flag=True, help="Log only warnings.")
@click.pass_context
def cli(ctx: click.Context, verbose: bool, quiet: bool) -> None:
    """Fit a small front end, so that a frozen speech recogniser makes fewer errors in noise.

    \b
    SRC   a Kaldi rspecifier (ark:FILE, scp:FILE, ark:-, 'ark:COMMAND |'), a .ark or .scp file,
          a data directory, a Lhotse cut manifest, a folder of audio, or htk:FOLDER
    DEST  a Kaldi wspecifier (ark:FILE, ark,t:FILE, ark,scp:ARK,SCP, ark:-, 'ark:| COMMAND'),
          a directory, which becomes a data directory, or htk:FOLDER;
          for audio, a .wav or .flac file, wav:FOLDER, or wav:- for standard output
    SPEC  a recogniser, such as transducer:DIR, whisper:DIR, pocketsphinx or 'command:TEXT'
    """
    ctx.with_resource(_logging(logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO))
