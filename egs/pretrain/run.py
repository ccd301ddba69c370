"""Makes builtin:speech. Everything is kept in --exp, so a run takes up where it stopped."""

import argparse
import functools
import sys
from pathlib import Path
from typing import Any

import torch
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import splice_lhotse as sl
from egs.common.experiment import name_for, remembered
from egs.common.manual import publish
from egs.common.table import markdown
from egs.common.whisper import add_whisper_flag, whisper_folder
from egs.pretrain.local import plan
from egs.pretrain.local.packing import as_model, load_weights
from egs.pretrain.local.sounds import Sounds
from egs.pretrain.local.student import Architecture, Student
from egs.pretrain.local.teachers import Teachers
from egs.pretrain.local.training import train
from egs.pretrain.local.validation import Validation
from splice_lhotse.plugin import Recogniser
from splice_lhotse_recognisers import Transducer, Whisper

#: Each lesson adds this many points to the curve of errors against training time.
POINTS = 3


def new_student(architecture: Architecture) -> Student:
    torch.manual_seed(0)
    return Student(architecture)


def compare(sounds: Sounds, validation: Validation, exp: Path) -> str:
    def row(title: str, architecture: Architecture) -> list[str]:
        student, dry = new_student(architecture), plan.BRIEF.dry
        *_, (_, seconds) = train(student, plan.BRIEF, sounds, validation.teachers, exp / f"{name_for(architecture)}.pt")
        weights = sum(parameter.numel() for parameter in student.parameters())
        scores = [f"{validation.distance(student, dry):.4f}", f"{validation.error_rate(student, dry):.1f}"]
        return [title, f"{weights / 1e6:.2f}", f"{seconds / 60:.1f}", *scores]

    paths = {title: exp / f"{name_for(architecture)}.json" for title, architecture in plan.RIVALS.items()}
    rows = [
        remembered(paths[title], functools.partial(row, title, architecture))
        for title, architecture in plan.RIVALS.items()
    ]
    return markdown(["architecture", "million weights", "core-minutes", "Whisper's distance", "word errors"], rows)


def pretrain(sounds: Sounds, validation: Validation, exp: Path, start: sl.Model | None) -> None:
    """Write a model after each lesson. With `start`, the lessons that it has had are left out."""
    student = new_student(plan.CHOSEN)
    curve = list(start.training["curve"]) if start else []
    if start:
        load_weights(student, start)
    for number, lesson in enumerate(plan.LESSONS, 1):
        path = exp / f"lesson-{number}.safetensors"
        hours = curve[-1]["core_hours"] if curve else 0
        if curve and curve[-1]["lesson"] >= number:
            continue
        for done, seconds in train(student, lesson, sounds, validation.teachers, path.with_suffix(".pt")):
            if done % (lesson.updates // POINTS) == 0:
                point = {"lesson": number, "updates": done, "core_hours": hours + seconds / 3600}
                scored = functools.partial(_scored, point, student, lesson.dry, validation)
                print(remembered(exp / f"point-{number}-{done}.json", scored), flush=True)
        points = (remembered(path, dict) for path in exp.glob(f"point-{number}-*.json"))
        curve += sorted(points, key=lambda point: point["updates"])
        as_model(student, lesson.dry, plan.STRENGTH, curve).save(path)
        load_weights(student, sl.load(path))  # as a run that starts from this file would have them
        print(f"Wrote {path}.", flush=True)


def _scored(point: dict[str, Any], student: Student, dry: float, validation: Validation) -> dict[str, Any]:
    return {**point, "distance": validation.distance(student, dry), "errors": validation.error_rate(student, dry)}


def strengths(model: sl.Model, validation: Validation, recognisers: dict[str, Recogniser], exp: Path) -> str:
    """Each recogniser's word errors with no front end, and behind the model at each strength."""
    student = new_student(plan.CHOSEN)
    load_weights(student, model)
    front_ends: dict[str, sl.Model | None] = {"no front end": None}
    for strength in plan.STRENGTHS:
        front_ends[f"strength {strength}"] = as_model(student, plan.LESSONS[-1].dry, strength, model.training["curve"])

    def cell(name: str, title: str) -> str:
        scored = functools.partial(validation.error_rate_behind, front_ends[title], recognisers[name])
        path = exp / f"{name_for(name, title, model.training['curve'])}.json"
        return f"{remembered(path, scored):.1f}"

    rows = [[name, *(cell(name, title) for title in front_ends)] for name in recognisers]
    return markdown(["recogniser", *front_ends], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speech", type=Path, nargs="+", required=True, help="folders of clean speech")
    parser.add_argument("--noise", type=Path, nargs="+", required=True, help="folders of noise and music")
    parser.add_argument("--rooms", type=Path, nargs="+", required=True, help="folders of impulse responses")
    parser.add_argument("--validation", type=Path, required=True, help="cuts/validation, from egs/librispeech")
    parser.add_argument("--zipformer", type=Path, required=True, help="the folder of the benchmark's icefall export")
    add_whisper_flag(parser)
    parser.add_argument("--start", help="a model that a lesson wrote, such as builtin:speech, to go on from")
    parser.add_argument("--exp", type=Path, default=Path("exp/pretrain"))
    parser.add_argument("--stage", type=int, default=1, help="1 sounds, 2 architectures, 3 training, 4 strengths")
    parser.add_argument("--stop-stage", type=int, default=4)
    args = parser.parse_args()
    threadpool_limits(1, "blas")  # idle threads of NumPy's would spin on the cores that torch needs
    sounds = Sounds.gather(args.speech, args.noise, args.rooms, args.exp / "sounds")
    print(*(f"{name}: {bank}" for name, bank in vars(sounds).items()), sep="\n")
    whisper = whisper_folder(args.whisper, args.exp)
    teachers = Teachers.load(args.zipformer, whisper)
    validation = Validation(args.validation, teachers, f"transducer:{args.zipformer}")
    if args.stage <= 2 <= args.stop_stage:
        publish("pretrain-architectures", compare(sounds, validation, args.exp / "architectures"), "pretrain")
    if args.stage <= 3 <= args.stop_stage:
        pretrain(sounds, validation, args.exp, sl.load(args.start) if args.start else None)
    if args.stage <= 4 <= args.stop_stage:
        last = args.exp / f"lesson-{len(plan.LESSONS)}.safetensors"
        model = sl.load(args.start if args.start and not last.exists() else last)
        recognisers = {"Zipformer": Transducer(str(args.zipformer)), "Whisper": Whisper(whisper)}
        publish("pretrain-strengths", strengths(model, validation, recognisers, args.exp / "strengths"), "pretrain")


if __name__ == "__main__":
    main()
