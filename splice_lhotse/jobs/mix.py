"""The `mix` job: pairs from clean speech and noise."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from lhotse import CutSet

from ..core.files import PathLike, atomic_directory, real_path
from ..core.progress import progress
from ..core.source import Entry, Reading
from ..cuts.manifest import open_manifest
from ..cuts.mix import Condition, Mixer, draw_conditions
from ..errors import DataError
from .job import Job, batched
from .sources import Table, open_source

#: Frames of output in a task. Each task reads the noises that it uses afresh.
TASK_FRAMES = 200_000


class Mixed(NamedTuple):
    """Two lazy CutSets with the same ids."""

    noisy: CutSet
    clean: CutSet


def mix(
    speech: Any,
    noise: Any,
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
) -> Mixed:
    """Add noise to speech, and write `noisy.jsonl.gz` and `clean.jsonl.gz`, with their audio, in `out`.

    `speech` and `noise` are CutSets or any source of audio. The keyword arguments are the flags of
    `splice-lhotse mix`.
    """
    snr = np.ravel(snr).astype(float).tolist()
    if not snr or not all(math.isfinite(each) and abs(each) <= 200 for each in snr):
        raise DataError("Give the SNRs in dB, such as 20,15,10,5.")
    if not 0 <= clean_share <= 1 or copies < 1 or seed < 0:
        raise DataError("The clean share must be from 0 to 1, copies at least 1, and the seed at least 0.")
    if every_condition and copies > 1:
        raise DataError("Give either --copies or --every-condition, not both.")
    how, final = Reading(True, channel, allow_commands), real_path(out)
    # The workers must stop before the staging directory goes, or they would make it again.
    with atomic_directory(out, "mix") as staging, Job(jobs=jobs, outputs=[out]) as job, ExitStack() as stack:

        def entries(source: Any, role: str, **tables: Table | None) -> Iterator[Entry]:
            return job.watched(open_source(source, how, role, **tables)).entries

        noises = list(entries(noise, "the noise"))
        response = rir and next(entries(rir, "the impulse response"))
        channel_filter = (
            next(entries(filter, "the filter")) if filter and Path(filter).exists() else filter and str(filter)
        )
        mixer = Mixer(staging, final, seed, sampling_rate, response or None, channel_filter or None, keep_noise)
        every = [Condition()] * (clean_share > 0) + [Condition(each, level) for each in noises for level in snr]
        deal, seen = draw_conditions(noises, snr, clean_share, seed), set()

        def conditions(entry: Entry) -> dict[str, Condition]:
            if entry.id in seen:
                raise DataError(f"{entry} is there twice. Remove one.")
            seen.add(entry.id)
            if every_condition:
                return {f"{entry.id}-{each.label}": each for each in every}
            return {f"{entry.id}-{copy + 1}" if copies > 1 else entry.id: next(deal) for copy in range(copies)}

        spoken = progress(entries(speech, "the speech", text=text, speaker=utt2spk), "Mixing", "utterances")
        plans = ((number, entry, conditions(entry)) for number, entry in enumerate(spoken))
        sides = ["noisy", "clean"] + ["noise"] * keep_noise
        writers = {side: stack.enter_context(open_manifest(staging / f"{side}.jsonl.gz")) for side in sides}
        for results in job.workers.map(
            mixer, batched(plans, lambda plan: plan[1].data.size() * len(plan[2]), TASK_FRAMES)
        ):
            for cuts in results:
                for side, cut in cuts.items():
                    writers[side](cut)
    return Mixed(CutSet.from_file(final / "noisy.jsonl.gz"), CutSet.from_file(final / "clean.jsonl.gz"))
