"""Without a recogniser, a fit is checked by its distance to clean speech."""

from typing import Any

import numpy as np

from ...core.pipeline import Pipeline, run
from ...errors import warn
from ...parallel.corpus import Corpus
from ...progress import log
from ...utterances.utterance import Need, Utterance, as_clean

HOLDOUT_SHARE = 0.05
NO_PROOF = "That does not show that a recogniser will make fewer errors: check with `evaluate --recogniser`."


def fit_and_measure(stages: Pipeline, corpus: Corpus, holdout: int) -> dict[str, Any] | None:
    """Fit, and measure the root-mean-square distance to the clean side on pairs that were kept back."""
    if Need.PAIRS not in corpus.available or not holdout or not any(stage.learns() for stage in stages.stages):
        stages.fit(corpus)
        return None
    rest, held = corpus.hold_out(HOLDOUT_SHARE, holdout)
    with held.stored() as held:
        stages.fit(rest if held.shards else corpus)
        checked = held if held.shards else corpus
        adapted, plain = stages.adapt(checked), stages.adapt(checked.map(as_clean))

        def errors(utterances: list[Utterance]) -> Any:
            total = np.zeros(4)
            for utterance in utterances:
                # "Before" has been through the same normalisers, so that both distances are in one space.
                target = adapted.apply_clean(utterance)
                before = plain.apply_clean(as_clean(utterance))
                after = run(adapted, utterance.replace(clean=None))
                total += 1, target.size, np.square(before - target).sum(), np.square(after - target).sum()
            return total

        count, cells, *squares = checked.sum(errors)
    before, after = (float(np.sqrt(total / cells)) for total in squares)
    pairs = f"{count:.0f} {'held-out' if held.shards else 'training'} pairs"
    log.info("Distance to clean on %s: %.3f before, %.3f after. %s", pairs, before, after, NO_PROOF)
    if after > 1.001 * before + 1e-4:
        warn(
            f"The model moves {pairs} further from clean ({before:.3f} before, {after:.3f} after). "
            "Check that the sides match, use more data or a smaller model, and compare error rates with `evaluate`."
        )
    return {"pairs": int(count), "held_out": bool(held.shards), "before": before, "after": after}
