"""The second pretrained model beside the first, and beside the strongest open denoiser. Each writes audio."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from egs.common.denoisers import with_ulunas
from egs.common.table import markdown
from splice_lhotse.evaluation import Report, Score

from .experiment import BUILTIN, Experiment
from .peers import Peer, error_rate, our_scores

SECOND = "builtin:speech-2"
#: The damaged sets on which each recogniser is scored. It is also scored on clean speech.
SITES = {"Zipformer": "BRVC", "Whisper": "BRV", "Whisper base": "BR"}
#: The peer's dry share is tuned for each of these, and it is left out for any other.
WITH_PEER = ("Zipformer",)

Scorer = Callable[[str], list[Score]]


def second_tables(experiment: Experiment, ulunas: Path, only: str = "") -> dict[str, str]:
    """By their names: the error rates, and the verdicts on the second model against each of the others."""
    peer = Peer("UL-UNAS", functools.partial(with_ulunas, folder=ulunas), experiment)
    columns = ("clean", *SITES["Zipformer"])
    rates, verdicts = [], []
    for recogniser in (name for name in SITES if only in name):
        sites, none = SITES[recogniser], functools.partial(experiment.scores, recogniser, name="none")
        scorers: dict[str, Scorer] = {"none": none}
        if recogniser in WITH_PEER:
            dry = peer.best_dry_share(recogniser, sites)
            scorers[f"UL-UNAS, {dry:.0%} dry"] = functools.partial(peer.scores, recogniser, experiment.part, dry)
        scorers |= {
            f"`{name}`": functools.partial(our_scores, experiment, name, recogniser) for name in (BUILTIN, SECOND)
        }
        for title, scorer in scorers.items():
            cells = {site: _cell(scorer, none, site) for site in ("clean", *sites)}
            rates.append([recogniser, title, *(cells.get(site, "") for site in columns)])
            print(*rates[-1], sep="  ", flush=True)
        second = scorers.pop(f"`{SECOND}`")
        verdicts += [[recogniser, title, *_verdict(second, other, sites)] for title, other in scorers.items()]
    headings = ["recogniser", "against", "change", "95% interval", "verdict", "better on", "worse on"]
    return {
        "open-speech-second": markdown(["recogniser", "front end", *columns], rates),
        "open-speech-second-verdicts": markdown(headings, verdicts),
    }


def _cell(scorer: Scorer, none: Scorer, site: str) -> str:
    rate = error_rate(scorer(site))
    return f"{rate:.1f}" + ("" if scorer is none or site == "clean" else f" ({rate / error_rate(none(site)):.2f})")


def _verdict(ours: Scorer, theirs: Scorer, sites: Sequence[str]) -> list[str]:
    """Over the damaged sets together, and then the sets on which it is better and worse, clean speech included."""
    everywhere = ("clean", *sites)
    report = Report(_labelled({"theirs": theirs, "ours": ours}, everywhere), baseline="theirs")
    together, each = report.compare("ours", list(sites)), {site: report.compare("ours", [site]) for site in everywhere}
    assert together
    named = ([site for site, one in each.items() if one and one.verdict == word] for word in ("better", "worse"))
    return [*together.cells(), *(", ".join(found) or "none" for found in named)]


def _labelled(scorers: Mapping[str, Scorer], sites: Iterable[str]) -> list[Score]:
    """The sets hold copies of the same utterances, which a verdict must not count as independent."""
    return [
        dataclasses.replace(score, system=system, id=f"{site}-{score.id}", condition=site, copy_of=score.id)
        for site in sites
        for system, scorer in scorers.items()
        for score in scorer(site)
    ]
