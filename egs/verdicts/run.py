"""How often `evaluate` and `fit` say "better", on simulated errors whose true rates are known."""

import argparse
import json
import os
import platform
import subprocess
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

sys.path.append(str(Path(__file__).resolve().parents[2]))  # last, so that --earlier finds its own package first

import splice_lhotse as sl
from egs.common.table import markdown
from splice_lhotse.plugin import Corpus, Normaliser, Pipeline, Utterance, option

UTTERANCES, ERROR_RATE, CANDIDATES = 100, 0.3, 6
#: A front end gives this share of the words a new chance. The others keep the luck that they had without it.
REDRAWN = 0.5


class Effect(NamedTuple):
    #: The share of the errors that a front end removes, and its standard deviation between speakers.
    gain: float
    spread: float


EFFECTS = {
    "useless": Effect(0, 0),
    "useless, differing by speaker": Effect(0, 0.15),
    "removes a tenth": Effect(0.1, 0),
    "removes a quarter": Effect(0.25, 0),
}


@dataclass
class Mark(Normaliser):
    """Tells the simulated recogniser which front end it is behind."""

    name = "mark"
    number: int = option(1, "the front end's number")

    def apply(self, utterance: Utterance) -> NDArray:
        return utterance.features + np.array([0, self.number])

    def candidates(self, corpus: Corpus) -> dict[str, Pipeline]:
        return {str(number): Pipeline([Mark(number)]) for number in range(1, CANDIDATES + 1)}


class Site:
    """A test set of 5 to 25 words an utterance, and what is heard of it behind nothing and behind each front end."""

    def __init__(self, speakers: int, effects: list[Effect], rng: np.random.Generator) -> None:
        speaker = rng.permutation(UTTERANCES) % speakers
        said = [[f"w{place}" for place in range(length)] for length in rng.integers(5, 26, UTTERANCES)]
        rates = ERROR_RATE * rng.uniform(0.7, 1.3, speakers)[speaker] * rng.uniform(0.4, 1.6, UTTERANCES)
        luck = rng.random((UTTERANCES, 25))
        wrong = [luck < rates[:, None]]
        for gain, spread in effects:
            new_luck = np.where(rng.random(luck.shape) < REDRAWN, rng.random(luck.shape), luck)
            wrong.append(new_luck < (rates * (1 - rng.normal(gain, spread, speakers)[speaker]))[:, None])
        self.said, self.wrong = said, wrong
        self.utterances = [
            Utterance(
                f"u{number}", np.tile([number, 0.0], (10, 1)), text=" ".join(words), speaker=f"s{speaker[number]}"
            )
            for number, words in enumerate(said)
        ]

    def recognise(self, features: NDArray) -> str:
        number, front_end = features[0].astype(int)
        marks = zip(self.said[number], self.wrong[front_end][number], strict=False)
        return " ".join("x" if is_wrong else word for word, is_wrong in marks)


def by_evaluate(speakers: int, runs: int) -> dict[str, list[float]]:
    """For each effect, the share of test sets on which it is "better"."""
    rng, counts = np.random.default_rng(0), dict.fromkeys(EFFECTS, 0)
    noisy = {"u": np.ones((1, 2))}
    models = {name: sl.fit(f"mark(number={number})", noisy=noisy) for number, name in enumerate(EFFECTS, 1)}
    for _ in range(runs):
        site = Site(speakers, list(EFFECTS.values()), rng)
        report = sl.evaluate({"none": None, **models}, site.utterances, recogniser=site.recognise)
        for name in counts:
            counts[name] += getattr(report.compare(name), "verdict", None) == "better"
    return {name: [count / runs] for name, count in counts.items()}


def by_fit(speakers: int, runs: int, effect: Effect) -> list[float]:
    """The shares of fits that call their choice "better", and that keep any. Only one candidate has the gain."""
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(runs):
        best = rng.integers(CANDIDATES)
        site = Site(speakers, [effect._replace(gain=effect.gain * (n == best)) for n in range(CANDIDATES)], rng)
        model = sl.fit("mark", noisy=site.utterances[:2], dev=site.utterances, recogniser=site.recognise)
        choice = model.training["choice"]
        kept = [row["verdict"] for row in choice["candidates"] if row["name"] == choice["chosen"]]
        outcomes.append((kept == ["better"], bool(kept)))
    return np.mean(outcomes, axis=0).tolist()


def simulate(runs: int, fits: int) -> dict[str, list[list[Any]]]:
    """Rows of an effect's name, the number of speakers and the shares, for each command."""
    sl.register(Mark)
    warnings.simplefilter("ignore", sl.SpliceWarning)
    found = {speakers: by_evaluate(speakers, runs) for speakers in (2, 5, 20)}
    return {
        "evaluate": [[name, speakers, found[speakers][name]] for name in EFFECTS for speakers in found],
        "fit": [[name, speakers, by_fit(speakers, fits, EFFECTS[name])] for name in EFFECTS for speakers in (3, 20)],
    }


def simulate_in(checkout: Path, runs: int, fits: int) -> dict[str, list[list[Any]]]:
    """The same draws, judged by the code in another checkout."""
    command = [sys.executable, __file__, "--json", f"--runs={runs}", f"--fits={fits}"]
    path = os.pathsep.join(str(folder) for folder in (checkout, checkout / "plugins"))
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}))


def table(headings: list[str], *results: list[list[Any]]) -> str:
    lines = []
    for rows in zip(*results, strict=True):
        name, speakers, _ = rows[0]
        lines.append([name, str(speakers), *(f"{share:.1%}" for _, _, shares in rows for share in shares)])
    return markdown(["front end", "speakers", *headings], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400, help="test sets for each row of evaluate's table")
    parser.add_argument("--fits", type=int, default=100, help="fits for each row of fit's table")
    parser.add_argument("--earlier", type=Path, help="a checkout of another release, in a folder that is named for it")
    parser.add_argument("--out", type=Path, default=Path("docs/tables"))
    parser.add_argument("--json", action="store_true", help="print the figures, and write no tables")
    args = parser.parse_args()
    results = [simulate(args.runs, args.fits)]
    if args.json:
        print(json.dumps(results[0]))
        return
    suffixes = [""]
    if args.earlier:
        results.append(simulate_in(args.earlier, args.runs, args.fits))
        suffixes.append(f" in {args.earlier.name}")
    args.out.mkdir(parents=True, exist_ok=True)
    for command, measures, count in (("evaluate", ["better"], args.runs), ("fit", ["better", "kept"], args.fits)):
        headings = [measure + suffix for suffix in suffixes for measure in measures]
        text = table(headings, *(result[command] for result in results))
        machine = f"{platform.system()} {platform.machine()}"
        text += f"\nSimulated by `egs/verdicts/run.py`, with {count} seeded runs a row, on {machine}.\n"
        (args.out / f"verdicts-{command}.md").write_text(text, "utf-8")
        print(text)


if __name__ == "__main__":
    main()
