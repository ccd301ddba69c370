"""Waveform denoisers in front of the same recogniser, each at the best of a grid of settings.

RNNoise is slow, so every front end here is scored on the same random quarter of the test utterances. The settings
are chosen on other test utterances, which gives the denoisers a look at sets B and C that our models never get.
"""

import functools
import itertools
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import noisereduce
import numpy as np
import soundfile
from lhotse import CutSet
from loky import ProcessPoolExecutor
from numpy.typing import NDArray

import splice_lhotse as sl
from egs.common import denoisers
from egs.common.experiment import SETS, Experiment, name_for, remembered, rows_of
from egs.common.systems import BASELINE, DEFAULT, System
from egs.common.table import HEADINGS, cells, markdown

from .corpus import RATE

SCORED_SHARE, TUNING_UTTERANCES = 0.25, 200


def with_noisereduce(samples: NDArray, leading: bool = False, **settings: Any) -> NDArray:
    """With `leading`, it is shown the quarter second before the speech as its sample of the noise."""
    noise = samples[: RATE // 4] if leading else None
    # Its default padding is longer than these strings, and only costs time.
    return noisereduce.reduce_noise(samples, RATE, y_noise=noise, padding=2048, **settings)


@functools.lru_cache(TUNING_UTTERANCES)
def _rnnoise(data: bytes, gain: float) -> NDArray:
    return denoisers.with_rnnoise(np.frombuffer(data, np.float32), RATE, gain)


def with_rnnoise(samples: NDArray, gain: float, dry: float) -> NDArray:
    """`gain` sets the level that the network sees; `dry` is the share of the input that is mixed back in."""
    return (1 - dry) * _rnnoise(samples.tobytes(), gain) + dry * samples


def _grid(**choices: Sequence[Any]) -> list[dict[str, Any]]:
    return [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]


STATIONARY = _grid(
    leading=[True, False],
    prop_decrease=[0.6, 0.7, 0.8, 0.9],
    n_fft=[256, 512],
    n_std_thresh_stationary=[1.0, 1.5, 2.0, 2.5],
)
PEERS: dict[str, tuple[Callable[..., NDArray], list[dict[str, Any]]]] = {
    "noisereduce": (
        functools.partial(with_noisereduce, stationary=True),
        STATIONARY + _grid(stationary=[False], prop_decrease=[0.5, 0.7, 0.9], n_fft=[256, 512]),
    ),
    "RNNoise": (with_rnnoise, _grid(gain=[1, 3], dry=[0, 0.03, 0.1, 0.2])),
}


def _denoise_file(denoise: Callable[[NDArray], NDArray], folder: Path, cut: Any) -> float:
    """Write the denoised cut, and return the processor seconds that denoising took."""
    samples, start = cut.load_audio()[0], time.process_time()
    result = denoise(samples)
    seconds = time.process_time() - start
    soundfile.write(folder / f"{cut.id}.wav", result, RATE, "FLOAT")
    return seconds


def _score(
    experiment: Experiment, denoise: Callable[[NDArray], NDArray], parts: dict[str, list[Any]], pool: Any
) -> dict[str, Any]:
    rows, seconds = [], 0.0
    for part, cuts in parts.items():
        with tempfile.TemporaryDirectory() as folder:
            seconds += sum(pool.map(functools.partial(_denoise_file, denoise, Path(folder)), cuts, chunksize=20))
            report = sl.evaluate(
                {"": experiment.model(BASELINE)[0]},
                folder,
                recogniser=experiment.recogniser(BASELINE),
                text={cut.id: cut.supervisions[0].text for cut in cuts},
                utt2env={cut.id: cut.environment for cut in cuts},
                frontend=experiment.frontend,
            )
        rows += rows_of(part, report)
    return {"rows": rows, "speed": sum(cut.duration for cuts in parts.values() for cut in cuts) / seconds}


def peers_table(experiment: Experiment) -> str:
    rng, tests, others = np.random.default_rng(0), {}, []
    for part in SETS:
        cuts = list(CutSet.from_file(experiment.cuts / part / "noisy.jsonl.gz"))
        scored = rng.random(len(cuts)) < SCORED_SHARE
        tests[part] = list(itertools.compress(cuts, scored))
        others += [cut for cut in itertools.compress(cuts, ~scored) if cut.custom.get("snr", -5) >= 0]
    sample = {"sample": [others[index] for index in rng.permutation(len(others))[:TUNING_UTTERANCES]]}
    ids = {(part, cut.id) for part, cuts in tests.items() for cut in cuts}

    def ours(system: System) -> list[str]:
        return cells([row for row in experiment.score(system)["rows"] if (row[0], f"{row[2]}-{row[1]}") in ids])

    lines = [[str(BASELINE), "", *ours(BASELINE), ""]]
    with ProcessPoolExecutor(experiment.jobs, env={"OMP_NUM_THREADS": "1"}) as pool:

        def result(name: str, settings: dict[str, Any], parts: dict[str, list[Any]]) -> dict[str, Any]:
            path = experiment.out / "peers" / f"{name_for(name, settings, list(parts))}.json"
            return remembered(
                path, lambda: _score(experiment, functools.partial(PEERS[name][0], **settings), parts, pool)
            )

        for name, (_, grid) in PEERS.items():
            errors = [sum(row[-1] for row in result(name, settings, sample)["rows"]) for settings in grid]
            best = grid[errors.index(min(errors))]
            print(
                name,
                *(f"\n  {count} errors with {settings}" for count, settings in zip(errors, grid, strict=True)),
                flush=True,
            )
            full = result(name, best, tests)
            settings = ", ".join(f"{key}={value}" for key, value in best.items())
            lines.append([name, settings, *cells(full["rows"]), f"{full['speed']:.0f}"])
    lines.append([str(DEFAULT), "", *ours(DEFAULT), f"{experiment.speed(DEFAULT):.0f}"])
    return markdown(["front end", "settings", *HEADINGS, "× real time"], lines)
