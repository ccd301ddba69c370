"""The open digits benchmark. Each stage keeps its results in --exp, so a run takes up where it stopped."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from egs.common.experiment import Experiment, remembered
from egs.common.manual import TABLES, publish
from egs.common.systems import TABLE
from egs.common.table import systems_table
from egs.digits.local.corpus import BENCHMARK, VALIDATION, make_corpus
from egs.digits.local.drift import drift_table
from egs.digits.local.variations import data_table, features_table

CONF = Path(__file__).parent / "conf"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--speech", type=Path, required=True, help="a clone of free-spoken-digit-dataset, or its recordings"
    )
    parser.add_argument("--noise", type=Path, required=True, help="a clone of moodist, or its public/sounds")
    parser.add_argument("--exp", type=Path, default=Path("exp/digits"))
    parser.add_argument("--stage", type=int, default=1, help="1 corpus, 2 table, 3 variations, 4 peers")
    parser.add_argument("--stop-stage", type=int, default=4)
    parser.add_argument("--only", default="", help="in stage 2, only systems whose name holds this text")
    parser.add_argument(
        "--validation", action="store_true", help="use the split for choosing options, not the test sets"
    )
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    exp = (args.exp / "validation" if args.validation else args.exp).absolute()
    stages = range(args.stage, args.stop_stage + 1)
    experiment = Experiment(exp / "cuts", exp / "mfcc", CONF / "mfcc.conf", args.jobs)
    split = VALIDATION if args.validation else BENCHMARK
    remembered(exp / "cuts/done.json", lambda: make_corpus(args.speech, args.noise, split, exp / "cuts", args.jobs))
    is_partial = args.validation or args.only
    tables = {}
    if 2 in stages:
        tables["methods"] = systems_table(experiment, [system for system in TABLE if args.only in str(system)])
    if 3 in stages:
        from egs.digits.local.picture import draw_unseen_noise  # it needs requirements.txt

        tables["drift"] = drift_table(experiment)
        tables["data"] = data_table(experiment)
        tables["features"] = features_table(experiment, CONF)
        draw_unseen_noise(experiment, (exp if is_partial else TABLES.parent) / "unseen-noise.png")
    if 4 in stages:
        from egs.digits.local.peers import peers_table  # it needs requirements.txt

        tables["peers"] = peers_table(experiment)
    for name, table in tables.items():
        publish(f"digits-{name}", table, "digits", exp if is_partial else TABLES)


if __name__ == "__main__":
    main()
