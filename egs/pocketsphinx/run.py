"""A frozen third-party recogniser: take PocketSphinx's own cepstra, fit, write an archive, decode that archive."""

import argparse
import functools
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pocketsphinx
from lhotse import CutSet
from loky import ProcessPoolExecutor
from numpy.typing import NDArray

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import splice_lhotse as sl
from egs.common.experiment import name_for, remembered
from egs.common.manual import TABLES, publish
from egs.common.table import markdown
from egs.digits.local.corpus import BENCHMARK, VALIDATION, WORDS, make_corpus
from splice_lhotse.evaluation import word_errors
from splice_lhotse.plugin import Utterance

SETTINGS = {
    "samprate": 8000,
    "nfft": 256,
    "bestpath": False,
    "wip": 0.01,
    "beam": 1e-80,
    "wbeam": 1e-60,
    "pbeam": 1e-80,
}
GRAMMAR = f"#JSGF V1.0; grammar digits; public <string> = ({' | '.join(WORDS)})+;"
#: Each test set's noises, at these SNRs. Set A also gives the clean condition.
NOISES = {
    "A": ("crowded-bar", "highway"),
    "B": ("busy-street", "restaurant", "supermarket"),
    "C": ("subway-station", "highway"),
}
SNRS = (15, 5)


def _decoder(model: Path, grammar: str = GRAMMAR, **more: Any) -> Any:
    decoder = pocketsphinx.Decoder(
        hmm=str(model), dict=str(model / "tidigits.dic"), lm=None, loglevel="FATAL", seed=1, **SETTINGS, **more
    )
    decoder.add_jsgf_string("digits", grammar)
    decoder.activate_search("digits")
    return decoder


def _cepstra(model: Path, cuts: list[Any]) -> list[Utterance]:
    """The decoder dumps its cepstra as big-endian float32 after a count."""
    utterances = []
    with tempfile.TemporaryDirectory() as folder:
        # It searches whether or not we want the words, so give it next to nothing to search.
        decoder = _decoder(model, "#JSGF V1.0; grammar one; public <word> = oh;", mfclogdir=folder, ds=10, topn=1)
        for cut in cuts:
            decoder.start_utt()
            decoder.process_raw(
                (cut.load_audio()[0] * 32768).round().clip(-32768, 32767).astype("<i2").tobytes(), full_utt=True
            )
            decoder.end_utt()
            (dump,) = Path(folder).iterdir()
            features = np.fromfile(dump, ">f4", offset=4).reshape(-1, 13)
            said = cut.supervisions[0]
            utterances.append(
                Utterance(cut.id, features, text=said.text, speaker=said.speaker, environment=cut.environment)
            )
            dump.unlink()
    return utterances


def _decode(model: Path, batch: list[NDArray]) -> list[str]:
    decoder, heard = _decoder(model), []
    for features in batch:
        decoder.start_utt()
        decoder.process_cep(features.tobytes(), full_utt=True)
        decoder.end_utt()
        heard.append(decoder.hyp().hypstr if decoder.hyp() else "")
    return heard


def _in_batches(pool: Any, function: Any, model: Path, items: list[Any]) -> Iterator[Any]:
    for results in pool.map(
        functools.partial(function, model), [items[at : at + 200] for at in range(0, len(items), 200)]
    ):
        yield from results


def _test_cuts(cuts: Path) -> Iterator[Any]:
    for part, noises in NOISES.items():
        for cut in CutSet.from_file(cuts / part / "noisy.jsonl.gz"):
            if cut.environment == "clean" or (cut.noise in noises and cut.snr in SNRS):
                cut.id += f"-{part}"
                yield cut


def run(cuts: Path, model: Path, out: Path, pipelines: list[str], jobs: int = 1) -> dict[str, dict[str, float]]:
    """Word error rates on clean speech and in noise, without a front end and with each pipeline."""
    with ProcessPoolExecutor(jobs) as pool:
        sides = {side: CutSet.from_file(cuts / "train" / f"{side}.jsonl.gz") for side in ("noisy", "clean")}
        for name, part in {**sides, "test": _test_cuts(cuts)}.items():
            if not (out / name).exists():
                sl.apply(None, _in_batches(pool, _cepstra, model, list(part)), out / name)
        tests = list(sl.read(out / "test"))

        def score(pipeline: str | None) -> dict[str, float]:
            archive = out / f"{name_for(pipeline)}.ark"
            fitted = pipeline and sl.fit(pipeline, noisy=out / "noisy", clean=out / "clean", jobs=jobs)
            sl.apply(fitted or None, out / "test", archive)
            totals = {"clean": np.zeros(2), "noisy": np.zeros(2)}
            for test, heard in zip(
                tests,
                _in_batches(pool, _decode, model, [utterance.features for utterance in sl.read(archive)]),
                strict=True,
            ):
                said = (test.text or "").split()
                totals["clean" if test.environment == "clean" else "noisy"] += (
                    sum(word_errors(said, heard.split())),
                    len(said),
                )
            return {name: 100 * errors / words for name, (errors, words) in totals.items()}

        return {
            pipeline or "none": remembered(out / f"{name_for(pipeline)}.json", functools.partial(score, pipeline))
            for pipeline in (None, *pipelines)
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speech", type=Path, required=True, help="as for egs/digits")
    parser.add_argument("--noise", type=Path, required=True, help="as for egs/digits")
    parser.add_argument(
        "--model", type=Path, required=True, help="the acoustic model's folder, with tidigits.dic in it"
    )
    parser.add_argument("--exp", type=Path, default=Path("exp/digits"), help="shared with egs/digits")
    parser.add_argument("--pipeline", action="append", help="may be repeated; by default, auto")
    parser.add_argument("--validation", action="store_true", help="use the split for choosing options")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    exp, split = (args.exp / "validation", VALIDATION) if args.validation else (args.exp, BENCHMARK)
    remembered(
        exp / "cuts/done.json", lambda: make_corpus(args.speech, args.noise, split, exp.absolute() / "cuts", args.jobs)
    )
    rates = run(exp / "cuts", args.model.absolute(), exp / "pocketsphinx", args.pipeline or ["auto"], args.jobs)
    before = rates["none"]["noisy"]
    lines = [
        [f"`{name}`", f"{rate['clean']:.1f}", f"{rate['noisy']:.1f}", f"{1 - rate['noisy'] / before:.0%}"]
        for name, rate in rates.items()
    ]
    table = markdown(["front end", "clean", "in noise", "errors removed"], lines)
    publish("digits-pocketsphinx", table, "pocketsphinx", exp if args.validation else TABLES)


if __name__ == "__main__":
    main()
