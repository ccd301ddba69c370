"""The `mix` job: pairs from clean speech and noise."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from lhotse import CutSet

from ..core.source import Entry, ReadOptions, Source
from ..errors import DataError
from ..files.atomic import atomic_directory
from ..files.commands import Permission
from ..files.guard import guarded
from ..files.paths import PathLike, real_path
from ..inputs.batches import Batch, announced, run_batch
from ..inputs.matching import once_each
from ..inputs.sources import SourceLike, open_source
from ..inputs.tally import Tally
from ..kaldi.tables import Table
from ..limits import MIN_RATE
from ..manifests.writer import open_manifest
from ..mixing.mixer import Condition, Mixer, Plan, draw_conditions, read_sound
from ..parallel.job import Job, batched
from ..progress import log, progress

#: Frames of output in a task. Each task reads the noises that it uses afresh.
TASK_FRAMES = 200_000


class Mixed(NamedTuple):
    """Two lazy CutSets with the same ids."""

    noisy: CutSet
    clean: CutSet


@guarded()
def mix(
    speech: SourceLike,
    noise: SourceLike,
    out: PathLike,
    *,
    snr: Sequence[float] = (20, 15, 10, 5),
    clean_share: float = 0.2,
    copies: int = 1,
    every_condition: bool = False,
    filter: PathLike | None = None,
    rir: PathLike | None = None,
    keep_noise: bool = False,
    sampling_rate: int | None = None,
    text: Table | None = None,
    utt2spk: Table | None = None,
    channel: int | None = None,
    allow_commands: bool = False,
    seed: int = 0,
    jobs: int = 1,
    skip_bad: bool = False,
) -> Mixed:
    """Add noise to clean speech, and write both sides as cut manifests with their audio.

    Args:
        speech: Clean speech: a CutSet, or the name of any source of audio.
        noise: Noise recordings, in the same forms.
        out: The folder that gets `noisy.jsonl.gz`, `clean.jsonl.gz` and the audio.
        snr: The signal-to-noise ratios to choose from, in dB over the active speech.
        clean_share: The share of the utterances that are left without noise.
        copies: How many times to mix each utterance.
        every_condition: Whether to mix each utterance with every noise at every ratio, as for a test set.
        filter: The mixture's channel: a band such as "300-3400", or the file of an impulse response.
        rir: The file of a room's impulse response, which the speech passes through before the noise is added.
        keep_noise: Whether to write the noise alone too, as `noise.jsonl.gz`.
        sampling_rate: A rate in Hz to resample the speech to.
        text: Transcripts, as a file or a dict by id. They replace those that the source brings.
        utt2spk: Speaker labels, in the same forms.
        channel: The channel to take where audio has several.
        allow_commands: Whether to run the commands that are found inside scp files and manifests.
        seed: Seeds all randomness.
        jobs: How many worker processes to start.
        skip_bad: Whether to list bad utterances and carry on without them.

    Returns:
        The pair `(noisy, clean)` of lazy CutSets, with the same ids.

    Raises:
        DataError: if the input is missing or damaged.
        OutputError: if `out` cannot be written, or would replace an input.
    """
    snr = np.ravel(snr).astype(float).tolist()
    if not snr or not all(math.isfinite(level) and abs(level) <= 200 for level in snr):
        raise DataError("Give the SNRs in dB, such as 20,15,10,5.")
    if not 0 <= clean_share <= 1 or copies < 1 or seed < 0:
        raise DataError("The clean share must be from 0 to 1, copies at least 1, and the seed at least 0.")
    if every_condition and copies > 1:
        raise DataError("Give either --copies or --every-condition, not both.")
    options = ReadOptions(None, True, channel, Permission(allow_commands), skip_bad, copying=True)
    final = real_path(out)

    def first(source: Any, role: str) -> Entry:
        return next(open_source(source, options, role).entries)

    # The workers must stop before the staging directory goes, or they would make it again.
    with atomic_directory(out, "mix") as staging, Job(jobs) as job, ExitStack() as stack:
        noises = _usable_noises(open_source(noise, options, "the noise"), skip_bad)
        response = first(rir, "the impulse response") if rir else None
        band: Entry | str | None = None
        if filter:
            band = first(filter, "the filter") if Path(filter).exists() else str(filter)
        mixer = Mixer(staging, final, seed, sampling_rate, response, band, keep_noise)
        every = [Condition()] if clean_share > 0 else []
        every += [Condition(entry, level) for entry in noises for level in snr]
        deal = draw_conditions(noises, snr, clean_share, seed)

        def conditions(entry: Entry) -> dict[str, Condition]:
            if every_condition:
                return {f"{entry.id}-{condition.label}": condition for condition in every}
            return {f"{entry.id}-{copy + 1}" if copies > 1 else entry.id: next(deal) for copy in range(copies)}

        source = open_source(speech, options, "the speech", text=text, speaker=utt2spk)
        spoken = progress(once_each(source.entries), "Mixing", "utterances")
        plans = (Plan(number, entry, conditions(entry)) for number, entry in enumerate(spoken))
        tasks = batched(plans, lambda plan: plan.entry.data.size() * len(plan.conditions), TASK_FRAMES)
        sides = ["noisy", "clean", "noise"] if keep_noise else ["noisy", "clean"]
        writers = {side: stack.enter_context(open_manifest(staging, final, f"{side}.jsonl.gz")) for side in sides}
        tally = Tally()
        for batch in announced(job.workers.map(functools.partial(_mix_batch, mixer, skip_bad), tasks)):
            tally += batch.tally
            for cuts in itertools.chain.from_iterable(batch.result or ()):
                for side, cut in cuts.items():
                    writers[side](cut)
        tally.report(source.name)
        log.info("Done %d utterances, skipped %d.", tally.done, len(tally.skipped))
    return Mixed(CutSet.from_file(final / "noisy.jsonl.gz"), CutSet.from_file(final / "clean.jsonl.gz"))


def _usable_noises(source: Source, skip_bad: bool) -> list[Entry]:
    """A bad noise would spoil every utterance that it is dealt to. To skip it, each must be read first."""
    if not skip_bad:
        return list(source.entries)
    noises = []
    for entry in source.entries:
        try:
            read_sound(entry, MIN_RATE)
            noises.append(entry)
        except DataError as error:
            log.warning("Skipped: %s", error)
    if not noises:
        raise DataError(f"No recording of {source.name} is usable.")
    return noises


def _mix_batch(mixer: Mixer, skip_bad: bool, plans: list[Plan]) -> Batch[list[Any]]:
    sounds = functools.lru_cache(16)(read_sound)

    def step(plan: Plan) -> tuple[Any, Tally]:
        mixtures, rates = mixer(plan, sounds)
        return mixtures, Tally(done=len(mixtures), upsampled=Counter(pair for pair in rates if pair[0] < pair[1]))

    return run_batch(step, list, skip_bad, [(plan.entry.id, plan) for plan in plans])
