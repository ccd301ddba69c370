"""The open speech benchmark. Each stage keeps its results in --exp, so a run takes up where it stopped."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import splice_lhotse as sl
from egs.common.manual import TABLES, publish
from egs.common.table import markdown
from egs.common.whisper import add_whisper_flag, whisper_folder
from egs.librispeech.local.corpus import Corpus
from egs.librispeech.local.experiment import BUILTIN, Experiment, Fit
from egs.librispeech.local.peers import peers_table, sherpa_table
from egs.librispeech.local.second import second_tables
from egs.librispeech.local.strangers import strangers
from splice_lhotse_recognisers import PocketSphinx, Transducer, Whisper

#: Training stops in time for the whole fit to take under ten minutes.
TAUGHT = "blend(gain(minutes=7.5), strength=0.7)"
#: For each stage, its title, and each fit with the sets that it is scored on.
STAGES: dict[int, tuple[str, dict[Fit, tuple[str, ...]]]] = {
    2: (
        "judged",
        {
            Fit("Zipformer", "A"): ("clean", "A", "B"),
            Fit("Zipformer", "R"): ("clean", "R"),
            Fit("Zipformer", "S"): ("clean", "S"),
            Fit("Zipformer", "C"): ("clean", "C"),
            Fit("Whisper", "A"): ("clean", "A", "B"),
            Fit("PocketSphinx", "A"): ("clean", "A"),
            Fit("Zipformer", "A", flags=("--streaming",)): ("clean", "A"),
        },
    ),
    3: ("unjudged", {Fit(name, "A", "stored"): ("clean", "A", "B") for name in ("Zipformer", "Whisper")}),
    4: ("harm", {Fit(name, "A", "stored", "neural"): ("clean", "A") for name in ("Zipformer", "Whisper")}),
    5: (
        "pretrained",
        {
            Fit("Zipformer", "nothing", "pretrained", BUILTIN): ("clean", "A", "B", "R", "S", "C"),
            Fit("Whisper", "nothing", "pretrained", BUILTIN): ("clean", "A", "B", "R"),
            Fit("PocketSphinx", "nothing", "pretrained", BUILTIN): ("clean", "A"),
        },
    ),
    7: (
        "strangers",
        {Fit(name, "nothing", "pretrained", BUILTIN): ("clean", "B", "R") for name in ("Whisper base", "wav2vec 2.0")},
    ),
    8: (
        "taught",
        {Fit(name, "A", "taught", TAUGHT, ("--jobs=2",)): ("clean", "A", "B") for name in ("Zipformer", "Whisper")},
    ),
}
PEERS_STAGE, STRANGERS_STAGE, SECOND_STAGE = 6, 7, 9
HEADINGS = ("recogniser", "fitted for", "scored on", "none", "with it", "ratio", "change", "95% interval", "verdict")
COSTS = ("front end", "minutes", "peak MB")


def tables(experiment: Experiment, fits: dict[Fit, tuple[str, ...]]) -> dict[str, str]:
    """By the ends of their names: the error rates, and what each fit that a recogniser judged chose and cost."""
    scores, costs = [], []
    for fit, sites in fits.items():
        for site in sites:
            report = experiment.report(fit, site)
            before, after = (report.total(name).wer or 0 for name in report.systems)
            comparison = report.compare(report.systems[1])
            assert comparison
            rates = [f"{before:.1f}", f"{after:.1f}", f"{after / before:.2f}"]
            scores.append([fit.recogniser, fit.title, site, *rates, *comparison.cells()])
            print(*scores[-1], sep="  ", flush=True)
        if fit.way != "judged":
            continue
        cost = experiment.fit(fit)
        chosen = sl.load(cost["path"]).training["choice"]["chosen"]
        costs.append(
            [fit.recogniser, fit.title, f"`{chosen}`", f"{cost['seconds'] / 60:.1f}", f"{cost['megabytes']:.0f}"]
        )
    texts = {"": markdown(HEADINGS, scores)}
    if costs:
        texts["-costs"] = markdown([*HEADINGS[:2], *COSTS], costs)
    return texts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--train", type=Path, nargs="+", required=True, help="LibriSpeech train-clean-5 and dev-clean")
    parser.add_argument("--test", type=Path, required=True, help="LibriSpeech test-clean, or a part of it")
    parser.add_argument("--noise", type=Path, nargs="+", required=True, help="folders of Moodist's recordings")
    parser.add_argument("--rooms", type=Path, required=True, help="holds train/ and test/, with 16 kHz FLAC responses")
    parser.add_argument("--zipformer", required=True, help="the folder of the icefall export")
    add_whisper_flag(parser)
    parser.add_argument("--gtcrn", type=Path, help="a clone of github.com/Xiaobin-Rong/gtcrn, for stage 6")
    parser.add_argument("--ulunas", type=Path, help="a clone of github.com/Xiaobin-Rong/ul-unas, for stage 9")
    parser.add_argument("--exp", type=Path, default=Path("exp/librispeech"))
    parser.add_argument(
        "--stage",
        type=int,
        default=1,
        help="1 corpus, 2 judged, 3 unjudged, 4 `neural`, 5 pretrained, 6 peers, 7 other recognisers, "
        "8 with a teacher, 9 the second pretrained model",
    )
    parser.add_argument("--stop-stage", type=int, default=SECOND_STAGE)
    parser.add_argument("--only", default="", help="only the fits whose name, such as 'Zipformer A', holds this text")
    parser.add_argument("--validation", action="store_true", help="score on the split for choosing options")
    parser.add_argument("--jobs", type=int, default=1, help="for mixing and scoring, but not for fitting")
    args = parser.parse_args()
    exp, part = args.exp.absolute(), "validation" if args.validation else "test"
    corpus = Corpus(args.train, args.test, args.noise, args.rooms, exp / "cuts", args.jobs)
    if args.stage <= 1:
        for site in "ABRSC":
            corpus.noisy(part, site)
            if site != "B":  # nothing is fitted on it
                corpus.noisy("train", site)
    recognisers = {
        "Zipformer": Transducer(args.zipformer),
        "Whisper": Whisper(whisper_folder(args.whisper, exp)),
        "PocketSphinx": PocketSphinx(),
    }
    if any(args.stage <= stage <= args.stop_stage for stage in (STRANGERS_STAGE, SECOND_STAGE)):
        recognisers |= strangers(exp)
    experiment = Experiment(corpus, recognisers, exp, part, args.jobs)
    folder = exp / part if args.validation or args.only else TABLES
    for stage, (title, fits) in STAGES.items():
        chosen = {fit: sites for fit, sites in fits.items() if args.only in f"{fit.recogniser} {fit.title}"}
        if args.stage <= stage <= args.stop_stage and chosen:
            for ending, table in tables(experiment, chosen).items():
                publish(f"open-speech-{title}{ending}", table, "librispeech", folder)
    if args.stage <= PEERS_STAGE <= args.stop_stage and args.gtcrn:
        publish("open-speech-peers", peers_table(experiment, args.gtcrn), "librispeech", folder)
        publish("open-speech-sherpa", sherpa_table(experiment, Path(args.zipformer)), "librispeech", folder)
    if args.stage <= SECOND_STAGE <= args.stop_stage and args.ulunas:
        for name, table in second_tables(experiment, args.ulunas, args.only).items():
            publish(name, table, "librispeech", folder)


if __name__ == "__main__":
    main()
