"""The whole job in miniature, on synthetic data."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..core.progress import log
from ..files.atomic import atomic_directory
from ..files.paths import PathLike
from ..files.temporary import scratch_directory
from ..jobs.apply import apply
from ..jobs.fit import DEFAULT_PIPELINE, fit
from ..jobs.mix import mix
from .comparison import evaluate
from .report import Report
from .small_recogniser import train_recogniser
from .synthetic import VOICES, write_noises, write_strings


def run_demo(out: PathLike | None = None) -> str:
    """Run it in `out`, or in a scratch folder, and return what to print."""
    with ExitStack() as stack:
        folder = Path(out) if out else stack.enter_context(scratch_directory()) / "demo"
        # Manifests and scp files hold absolute paths, so only the material is staged; the rest is made in place.
        with atomic_directory(folder, "demo") as staging:
            rng, voices = np.random.default_rng(0), sorted(VOICES.glob("*.ogg"))
            unheard = [each for each in voices if each.name.startswith(("f2", "m2"))]
            write_strings([each for each in voices if each not in unheard], 10, staging / "speech/train", rng)
            write_strings(unheard, 6, staging / "speech/test", rng)
            write_noises(staging / "noise/train", rng)
            write_noises(staging / "noise/test", rng)
        report = _run(folder.absolute())
    before, after = (report.total(name).wer for name in report.systems)
    return (
        f"{report}\n\nWord error rate: {before:.1f}% before, {after:.1f}% after, with the same recogniser.\n"
        "The speech and the noise are synthetic, and the test voices are new to the model. "
        "Real recordings are harder."
    )


def _run(folder: Path) -> Report:
    log.info("1/5 Mixing synthetic digits with generated noise.")
    train = mix(folder / "speech/train", folder / "noise/train", folder / "train", snr=(20, 10, 5))
    test = mix(
        folder / "speech/test", folder / "noise/test", folder / "test", snr=(20, 10, 5), every_condition=True, seed=1
    )
    log.info("2/5 Training a recogniser on the clean speech. It stays frozen.")
    recogniser = train_recogniser(train.clean, gaussians=2)
    recogniser.save(folder / "recogniser.safetensors")
    log.info("3/5 Fitting the front end.")
    model = fit(
        f"{DEFAULT_PIPELINE}(quick=true)", noisy=train.noisy, clean=train.clean, output=folder / "model.safetensors"
    )
    log.info("4/5 Writing the compensated test set as a Kaldi archive.")
    log.info("%s", apply(model, test.noisy, f"ark,scp:{folder}/enhanced.ark,{folder}/enhanced.scp"))
    log.info("5/5 Decoding the noisy speech, and that archive.")
    text = {cut.id: cut.supervisions[0].text for cut in test.noisy}
    conditions = {cut.id: cut.environment for cut in test.noisy}
    before = evaluate({"before": None}, test.noisy, recogniser=recogniser)
    after = evaluate({"after": None}, folder / "enhanced.scp", recogniser=recogniser, text=text, utt2env=conditions)
    log.info("Done %d utterances, skipped 0.", len(text))
    return Report(before.scores + after.scores, baseline="before")
