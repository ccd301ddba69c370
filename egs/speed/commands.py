"""Wall time and peak memory of whole commands, as the input and the number of jobs grow."""

import os
import statistics
import sys
from pathlib import Path

import numpy as np
import soundfile

import splice_lhotse as sl
from egs.common.cost import Cost, cost_of

COMMAND = str(Path(sys.executable).with_name("splice-lhotse"))
#: Every stage and noise estimator, for the one-hour utterance.
EVERY_STAGE = (
    "cmn | mvn | cgn | heq",
    "splice",
    "m-splice",
    "nonstereo-splice",
    "smooth(nmn(per-environment(splice(components=16), select=frame), noise=recursive))",
    "mllr(splice)",
    "bias-adapt(splice)",
    "p-splice",
    "mmi-splice(steps=1)",
    "context-splice",
    "neural(updates=20)",
)


def measure(*arguments: object) -> Cost:
    return cost_of([COMMAND, "--quiet", *map(str, arguments)])


def _cpu_cost(*arguments: object) -> Cost:
    """As `measure`, in CPU-seconds."""
    before, megabytes, after = os.times(), measure(*arguments).megabytes, os.times()
    return Cost(after.children_user + after.children_system - before.children_user - before.children_system, megabytes)


def _repeated(directory: Path, times: int, out: Path) -> Path:
    """An scp that lists the directory's features several times under new ids."""
    lines = (directory / "feats.scp").read_text().splitlines()
    out.write_text("".join(f"{copy}-{line}\n" for copy in range(times) for line in lines))
    return out


def scaling(features: Path, work: Path, pipelines: list[str]) -> list[list[str]]:
    """Rows of command, pipeline, hours, jobs, seconds and megabytes."""
    rows, model = [], work / "model.safetensors"
    hours = sum(len(utterance.features) for utterance in sl.read(features / "noisy")) / 360_000
    for pipeline in pipelines:
        # A network trains in one process, so more jobs would say nothing about it.
        is_network = pipeline.startswith(("neural", "gain"))
        runs = [(1, 1), (10, 1)] if is_network else [(1, 1), (10, 1), (10, 2)]
        for times, jobs in runs:
            noisy, clean = (_repeated(features / side, times, work / f"{side}.scp") for side in ("noisy", "clean"))
            commands = {
                "fit": ["fit", model, "--noisy", noisy, "--clean", clean, "--pipeline", pipeline],
                "apply": ["apply", model, noisy, f"ark,scp:{work}/out.ark,{work}/out.scp"],
            }
            for name, command in commands.items():
                seconds, megabytes = measure(*command, "--jobs", jobs)
                rows.append(
                    [name, f"`{pipeline}`", f"{hours * times:.1f}", str(jobs), f"{seconds:.1f}", f"{megabytes:.0f}"]
                )
                print(*rows[-1], flush=True)
    return sorted(rows, key=lambda row: (pipelines.index(row[1].strip("`")), row[0] == "apply"))


def long_audio(speech: Path, work: Path) -> list[list[str]]:
    """Rows of input, destination, seconds of audio, CPU-seconds and megabytes, for the pretrained model."""
    files, rows = sorted(speech.absolute().rglob("[!.]*.flac"))[:10], []
    samples = np.concatenate([soundfile.read(path, dtype="int16")[0] for path in files])
    for hours in (0.1, 1):
        copies = round(hours * 3600 * 16000 / len(samples))
        lines = (f"{copy}-{path.stem} {path}\n" for copy in range(copies) for path in files)
        (work / "wav.scp").write_text("".join(lines))
        with soundfile.SoundFile(work / "long.wav", "w", 16000, 1) as recording:
            for _ in range(copies):
                recording.write(samples)
        jobs = {
            ("utterances", "`ark:`"): (f"scp:{work}/wav.scp", f"ark:{os.devnull}"),
            ("one recording", "a WAV file"): (f"{work}/long.wav", f"{work}/cleaner.wav"),
        }
        for titles, arguments in jobs.items():
            seconds, megabytes = _cpu_cost("apply", "builtin:speech", *arguments)
            rows.append([*titles, f"{copies * len(samples) / 16000:,.0f}", f"{seconds:.1f}", f"{megabytes:.0f}"])
            print(*rows[-1], flush=True)
    soundfile.write(work / "short.wav", samples[: 4 * 16000], 16000)
    seconds, megabytes = sorted(
        _cpu_cost("apply", "builtin:speech", work / "short.wav", work / "out.wav") for _ in range(5)
    )[2]
    short = ["one recording", "a WAV file", "4", f"{seconds:.1f}", f"{megabytes:.0f}"]
    return sorted([short, *rows], key=lambda row: row[0])


def _small_model(features: Path, pipeline: str, path: Path) -> Path:
    noisy = [utterance for index, utterance in enumerate(sl.read(features / "noisy")) if index % 6 == 0]
    ids = {utterance.id for utterance in noisy}
    sl.fit(
        pipeline,
        noisy=noisy,
        clean=(utterance for utterance in sl.read(features / "clean") if utterance.id in ids),
        output=path,
    )
    return path


def one_hour(features: Path, work: Path) -> list[list[str]]:
    """Rows of pipeline, seconds and megabytes, for one utterance of an hour."""
    frames = np.concatenate([utterance.features for utterance in sl.read(features / "noisy")])
    sl.apply(None, {"hour": np.resize(frames, (360_000, frames.shape[1]))}, work / "hour.ark")
    rows = []
    for pipeline in EVERY_STAGE:
        model = _small_model(features, pipeline, work / "model.safetensors")
        seconds, megabytes = measure("apply", model, work / "hour.ark", f"ark:{os.devnull}")
        rows.append([f"`{pipeline}`", f"{seconds:.1f}", f"{megabytes:.0f}"])
    return rows


def start_up(features: Path, work: Path) -> list[list[str]]:
    """Rows of command and median seconds."""
    sl.apply(None, [next(sl.read(features / "noisy"))], work / "one.ark")
    commands: dict[str, list[object]] = {"`--help`": ["--help"]}
    for pipeline in ("splice", "neural(updates=20)"):
        model = _small_model(features, pipeline, work / f"{pipeline[:6]}.safetensors")
        commands[f"`apply` of `{pipeline[:6]}` to one utterance"] = [
            "apply",
            model,
            work / "one.ark",
            work / "one-out.ark",
        ]
    return [
        [name, f"{statistics.median(measure(*command)[0] for _ in range(9)):.2f}"] for name, command in commands.items()
    ]
