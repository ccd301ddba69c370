"""The pretrained model beside other denoisers. Each writes audio, of which the recognisers make their own features."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from lhotse import CutSet, Recording
from lhotse.cut import Cut
from lhotse.utils import fastcopy
from loky import get_reusable_executor
from numpy.typing import NDArray

import splice_lhotse as sl
from egs.common.denoisers import with_gtcrn, with_rnnoise
from egs.common.experiment import name_for, remembered
from egs.common.table import markdown
from splice_lhotse.evaluation import Score, word_errors

from .corpus import RATE
from .experiment import BUILTIN, NORMALISER, Experiment

SITES = ("clean", "A", "B", "R")
RECOGNISERS = ("Zipformer", "Whisper")
#: The shares of the input that a peer may leave in. The best is found on every fourth validation utterance.
DRY_SHARES, TUNING_STEP = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7), 4
#: loky would take the loading of a denoiser for a leak, and restart the worker.
WORKER_ENVIRONMENT = {"OMP_NUM_THREADS": "1", "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}


@dataclass(frozen=True)
class Peer:
    name: str
    denoise: Callable[[NDArray], NDArray]
    experiment: Experiment

    def _cuts(self, part: str, site: str, dry: float) -> CutSet:
        """The denoised audio is kept, since that is the slow part."""
        cuts = list(CutSet.from_file(self.experiment.manifest(site, part)))
        cuts = cuts[::TUNING_STEP] if part == "validation" else cuts
        folder = self.experiment.out / "audio" / self.name / part / site
        folder.mkdir(parents=True, exist_ok=True)
        workers = get_reusable_executor(self.experiment.jobs, env=WORKER_ENVIRONMENT)
        return CutSet.from_cuts(workers.map(functools.partial(_denoised, self.denoise, folder, dry), cuts))

    def scores(self, recogniser: str, part: str, dry: float, site: str) -> list[Score]:
        cuts = functools.partial(self._cuts, part, site, dry)
        return self.experiment.scores(recogniser, site, f"{self.name}-{dry:g}", cuts, part=part)

    def best_dry_share(self, recogniser: str, sites: Sequence[str] = SITES[1:]) -> float:
        def rate(dry: float) -> float:
            return error_rate([score for site in sites for score in self.scores(recogniser, "validation", dry, site)])

        return min(DRY_SHARES, key=rate)


def _denoised(denoise: Callable[[NDArray], NDArray], folder: Path, dry: float, cut: Cut) -> Cut:
    samples = cut.load_audio()[0]
    wet = folder / f"{cut.id}.npy"
    mixed = folder / f"{cut.id}.wav"
    if not wet.exists():
        np.save(unfinished := wet.with_suffix(".part.npy"), denoise(samples))
        unfinished.replace(wet)
    soundfile.write(mixed, dry * samples + (1 - dry) * np.load(wet), RATE, "FLOAT")
    return fastcopy(cut, recording=Recording.from_file(mixed, cut.recording_id))


def _our_audio(experiment: Experiment, model: str, site: str) -> CutSet:
    folder = experiment.out / "audio" / name_for(model) / experiment.part / site
    if not folder.exists():
        sl.apply(model, experiment.manifest(site), f"wav:{folder}", jobs=experiment.jobs)
    return CutSet.from_file(folder / "cuts.jsonl.gz")


def our_scores(experiment: Experiment, model: str, recogniser: str, site: str) -> list[Score]:
    """Of the WAV files that `apply` wrote."""
    cuts = functools.partial(_our_audio, experiment, model, site)
    return experiment.scores(recogniser, site, name_for(model, "as audio"), cuts)


def peers_table(experiment: Experiment, gtcrn: Path) -> str:
    peers = [
        Peer("GTCRN", functools.partial(with_gtcrn, folder=gtcrn), experiment),
        Peer("RNNoise", functools.partial(with_rnnoise, rate=RATE), experiment),
    ]
    rows = []
    for recogniser in RECOGNISERS:
        scorers: dict[str, Callable[[str], list[Score]]] = {
            "none": functools.partial(experiment.scores, recogniser, name="none"),
            f"`{BUILTIN}`, as audio": functools.partial(our_scores, experiment, BUILTIN, recogniser),
        }
        for peer in peers:
            dry = peer.best_dry_share(recogniser)
            scorers[f"{peer.name}, {dry:.0%} dry"] = functools.partial(peer.scores, recogniser, experiment.part, dry)
        for title, scores_at in scorers.items():
            rows.append([recogniser, title, *(f"{error_rate(scores_at(site)):.1f}" for site in SITES)])
            print(*rows[-1], sep="  ", flush=True)
    return markdown(["recogniser", "front end", *SITES], rows)


def error_rate(scores: list[Score]) -> float:
    return 100 * sum(score.errors for score in scores) / sum(score.words for score in scores)


def sherpa_table(experiment: Experiment, zipformer: Path) -> str:
    """The Zipformer under sherpa-onnx itself, reading the WAV files that `apply` wrote."""

    def cell(site: str, is_ours: bool) -> str:
        path = (
            experiment.out / "scores" / experiment.part / "sherpa-onnx" / f"{site}-{'ours' if is_ours else 'none'}.json"
        )
        cuts = _our_audio(experiment, BUILTIN, site) if is_ours else CutSet.from_file(experiment.manifest(site))
        return f"{remembered(path, functools.partial(_sherpa_rate, zipformer, cuts)):.1f}"

    titles = {False: "none", True: f"`{BUILTIN}`"}
    rows = [[title, *(cell(site, is_ours) for site in SITES)] for is_ours, title in titles.items()]
    return markdown(["sherpa-onnx behind", *SITES], rows)


def _sherpa_rate(folder: Path, cuts: CutSet) -> float:
    import sherpa_onnx

    files = {name: str(folder / f"{name}.onnx") for name in ("encoder", "decoder", "joiner")}
    recogniser = sherpa_onnx.OnlineRecognizer.from_transducer(str(folder / "tokens.txt"), **files, num_threads=1)
    errors = words = 0
    for cut in cuts:
        samples, rate = soundfile.read(cut.recording.sources[0].source, dtype="float32")
        stream = recogniser.create_stream()
        stream.accept_waveform(rate, np.pad(samples, (0, rate * 3 // 4)))
        stream.input_finished()
        while recogniser.is_ready(stream):
            recogniser.decode_stream(stream)
        said, heard = (NORMALISER(text).split() for text in (cut.supervisions[0].text, recogniser.get_result(stream)))
        errors += sum(word_errors(said, heard))
        words += len(said)
    return 100 * errors / words
