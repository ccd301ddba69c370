"""The whole job in miniature, on synthetic data."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..errors import OutputError
from ..files.atomic import atomic_directory
from ..files.paths import PathLike
from ..files.temporary import scratch_directory
from ..jobs.apply import apply
from ..jobs.evaluate import evaluate
from ..jobs.fitting.checks import DEFAULT_PIPELINE
from ..jobs.fitting.fit import fit
from ..jobs.mix import mix
from ..jobs.train_recogniser import train_recogniser
from ..progress import log
from ..reports.report import Report
from .synthetic import VOICES, write_noises, write_strings

#: A fixed and small number of updates keeps the demo quick, and the same on any machine.
FROM_TRANSCRIPTS = "adapter(updates=30)"


def run_demo(out: PathLike | None = None) -> str:
    """Run it in `out`, or in a scratch folder, and return what to print."""
    with ExitStack() as stack:
        folder = Path(out) if out else stack.enter_context(scratch_directory()) / "demo"
        # Manifests and scp files hold absolute paths, so only the material is staged; the rest is made in place.
        with atomic_directory(folder, "demo") as staging:
            rng, voices = np.random.default_rng(0), sorted(VOICES.glob("*.ogg"))
            unheard = [voice for voice in voices if voice.name.startswith(("f2", "m2"))]
            write_strings([voice for voice in voices if voice not in unheard], 10, staging / "speech/train", rng)
            write_strings(unheard, 6, staging / "speech/test", rng)
            write_noises(staging / "noise/train", rng)
            write_noises(staging / "noise/test", rng)
        report = _run(folder.absolute())
    before, pretrained, transcripts, after = (report.total(name).wer for name in report.systems)
    page = (
        f"\nListen to the difference in {folder / 'report/report.html'}."
        if out and _wrote_report(report, folder)
        else ""
    )
    return (
        f"{report}\n\nWord error rate: {before:.1f}% before, {after:.1f}% after a fit on pairs, by one recogniser.\n"
        f"A brief fit on transcripts alone gives {transcripts:.1f}%, and the pretrained model {pretrained:.1f}%.\n"
        "The speech and the noise are synthetic, and the test voices are new to the models. "
        f"Real recordings are harder.{page}"
    )


def _run(folder: Path) -> Report:
    log.info("1/6 Mixing synthetic digits with generated noise.")
    train = mix(folder / "speech/train", folder / "noise/train", folder / "train", snr=(20, 10, 5))
    test = mix(
        folder / "speech/test", folder / "noise/test", folder / "test", snr=(10, 5), every_condition=True, seed=1
    )
    log.info("2/6 Training a small recogniser on the clean speech. It stands in for yours, and stays frozen.")
    recogniser = train_recogniser(train.clean, gaussians=2)
    recogniser.save(folder / "recogniser.safetensors")
    log.info("3/6 Cleaning the test audio with the pretrained model, which needs no fitting.")
    apply("builtin:speech-2", test.noisy, f"wav:{folder}/cleaned")
    log.info("4/6 Fitting on the noisy speech and its transcripts alone, by learning from the recogniser.")
    taught = fit(FROM_TRANSCRIPTS, noisy=train.noisy, recogniser=recogniser, output=folder / "transcripts.safetensors")
    log.info("5/6 Fitting several models on the pairs, and letting the recogniser choose one.")
    quick = f"{DEFAULT_PIPELINE}(quick=true)"
    path = folder / "model.safetensors"
    model = fit(quick, noisy=train.noisy, clean=train.clean, recogniser=recogniser, output=path)
    log.info("6/6 Writing its features as a Kaldi archive, and decoding the test set in all four ways.")
    log.info("%s", apply(model, test.noisy, f"ark,scp:{folder}/enhanced.ark,{folder}/enhanced.scp"))
    report = evaluate({"none": None, "transcripts": taught, "pairs": model}, test.noisy, recogniser=recogniser)
    cleaned = evaluate({"pretrained": None}, folder / "cleaned", recogniser=recogniser)
    order = ["none", "pretrained", "transcripts", "pairs"]
    report.scores = sorted(report.scores + cleaned.scores, key=lambda score: order.index(score.system))
    return report


def _wrote_report(report: Report, folder: Path) -> bool:
    try:
        report.write(folder / "report")
    except OutputError as error:
        log.info("%s", error)
        return False
    return True
