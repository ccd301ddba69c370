"""Aurora-2, for those who hold the licence. Tested only on a generated miniature, never on the real corpus."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from egs.aurora2.local.corpus import make_corpus
from egs.common.experiment import Experiment, remembered
from egs.common.systems import TABLE
from egs.common.table import systems_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--corpus", type=Path, required=True, help="the folder that holds TRAIN, TESTA, TESTB and TESTC"
    )
    parser.add_argument("--exp", type=Path, default=Path("exp/aurora2"))
    parser.add_argument("--only", default="", help="only systems whose name holds this text")
    parser.add_argument("--states", type=int, default=16, help="per word")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    exp = args.exp.absolute()
    remembered(exp / "cuts/done.json", lambda: make_corpus(args.corpus, exp / "cuts"))
    frontend = Path(__file__).resolve().parents[1] / "digits/conf/mfcc.conf"
    experiment = Experiment(exp / "cuts", exp / "mfcc", frontend, args.jobs, states=args.states)
    table = systems_table(experiment, [system for system in TABLE if args.only in str(system)])
    (exp / "table.md").write_text(table, "utf-8")
    print(f"\n{exp / 'table.md'}\n\n{table}")


if __name__ == "__main__":
    main()
