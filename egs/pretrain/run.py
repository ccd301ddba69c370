"""Pretrains a front end, on a GPU or a CPU. Everything is kept in --exp, so a run takes up where it stopped."""

import argparse
import functools
import sys
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import splice_lhotse as sl
from egs.common.experiment import name_for, remembered
from egs.common.manual import publish
from egs.common.table import markdown
from egs.common.whisper import add_whisper_flag, whisper_folder
from egs.pretrain.local import comparison, plan, teachers
from egs.pretrain.local.features import Features
from egs.pretrain.local.merging import MergingSchool
from egs.pretrain.local.mixtures import Mixer
from egs.pretrain.local.objective import School
from egs.pretrain.local.pack import INDEX, open_pack, write_pack
from egs.pretrain.local.storing import as_model, load_weights
from egs.pretrain.local.student import Student
from egs.pretrain.local.training import Budget, Lesson, train
from splice_lhotse_methods.networks.hardware import has_bfloat16, open_device
from splice_lhotse_recognisers import Transducer, Whisper


def pack(args: argparse.Namespace) -> None:
    """Compress the audio and the teachers into a folder, which is all the data that training needs."""
    from egs.pretrain.local.sounds import gather  # late, as is `validation`: training can do without Lhotse

    teachers.pack_zipformer(args.zipformer, args.pack)
    teachers.pack_whisper(Whisper(whisper_folder(args.whisper, args.exp)).teacher(), args.pack)
    if args.wav2vec2:
        teachers.pack_wav2vec2(args.wav2vec2, args.pack)
    if (args.pack / INDEX).exists():
        print(f"The audio is packed already. To pack other audio, remove {args.pack / INDEX}.")
    else:
        write_pack(gather(args.speech, args.noise, args.rooms), args.pack, args.lossless)
    for path in sorted(path for path in args.pack.rglob("*") if path.is_file()):
        print(f"{path.stat().st_size / 2**20:5.1f} MiB  {path}")


def compare(args: argparse.Namespace) -> None:
    """Give each architecture the same lesson, for the same time."""
    if bool(args.validation) != bool(args.zipformer):
        raise SystemExit("To count word errors, give both --validation and --zipformer.")
    sites = {}
    if args.validation:
        from egs.pretrain.local.validation import errors_behind_student, sites_in

        sites, zipformer = sites_in(args.validation), Transducer(str(args.zipformer))
    (lesson,), budget = _lessons([plan.TRIAL[_hardware(args)]], args), Budget(args.minutes, args.updates)
    school, folder, rows = _school(args, [lesson]), args.exp / f"trial-{budget}", []
    for name in args.architectures:
        student = Student(plan.ARCHITECTURES[name]).to(school.device)
        progress = train(student, lesson, budget, school, folder / f"{name}.pt")
        rows.append([name, *comparison.cells(student, progress, school, args.examples)])
        for manifest in sites.values():
            count = functools.partial(errors_behind_student, student, manifest, zipformer)
            rows[-1].append(f"{remembered(folder / f'{name_for(name, manifest)}.json', count):.1f}")
    publish(
        "pretrain-architectures", markdown(["architecture", *comparison.HEADINGS, *sites], rows), "pretrain", folder
    )


def pretrain(args: argparse.Namespace) -> None:
    """Give one architecture every lesson. Each ends with its weights, and with a model if one can hold them."""
    student, is_storable = Student(plan.ARCHITECTURES[args.architecture]), args.architecture == "dense"
    history = []
    if args.start:
        if not is_storable:
            raise SystemExit("Only the architecture `dense` can start from a model. Leave --start out.")
        load_weights(student, start := sl.load(args.start))
        history = list(start.training.get("lessons", []))
    lessons = _lessons(plan.LESSONS[_hardware(args)], args, len(history))
    school, budget = _school(args, lessons), Budget(args.minutes, args.updates)
    student.to(school.device)
    for number, lesson in enumerate(lessons, 1):
        path = args.exp / f"{args.architecture}-{budget}" / f"lesson-{number}.pt"
        progress = train(student, lesson, budget, school, path)
        history.append({**asdict(lesson), **asdict(progress)})
        if is_storable:
            as_model(student, history).save(path := path.with_suffix(".safetensors"))
        print(f"Wrote {path}.", flush=True)


def merge(args: argparse.Namespace) -> None:
    """Train a model to go on as it does behind a bad channel, and to copy a mentor in plain noise and rooms."""
    start = sl.load(args.start)
    history = list(start.training.get("lessons", []))
    (lesson,) = _lessons([plan.MERGING[_hardware(args)]], args, len(history))
    school, budget = _school(args, [lesson]), Budget(args.minutes, args.updates)
    student, for_bad, for_good = (Student(plan.ARCHITECTURES["dense"]).to(school.device) for _ in range(3))
    for network, model in ((student, start), (for_bad, start), (for_good, sl.load(args.mentor))):
        load_weights(network, model)
    path = args.exp / f"merged-{budget}" / "model.pt"
    progress = train(student, lesson, budget, MergingSchool(**vars(school), for_good=for_good, for_bad=for_bad), path)
    history.append({**asdict(lesson), **asdict(progress), "mentor": args.mentor})
    as_model(student, history).save(path := path.with_suffix(".safetensors"))
    print(f"Wrote {path}.", flush=True)


def score(args: argparse.Namespace) -> None:
    """Count the word errors on validation speech, behind the audio of each model at each strength."""
    from egs.pretrain.local.validation import errors_behind_model, sites_in

    sites = sites_in(args.validation)
    recognisers = {
        "Zipformer": Transducer(str(args.zipformer)),
        "Whisper": Whisper(whisper_folder(args.whisper, args.exp)),
    }
    models: dict[str, sl.Model | None] = {"none": None, "builtin:speech": sl.load("builtin:speech")}
    models |= {f"{path} at {each}": sl.load(path, strength=each) for path in args.models for each in plan.STRENGTHS}

    def cell(name: str, title: str, manifest: Path) -> str:
        model = models[title]
        path = args.exp / "scores" / f"{name_for(name, title, manifest, model and model.training)}.json"
        return f"{remembered(path, lambda: errors_behind_model(model, manifest, recognisers[name])):.1f}"

    rows = (
        [name, title, *(cell(name, title, each) for each in sites.values())] for name in recognisers for title in models
    )
    publish("pretrain-strengths", markdown(["recogniser", "front end", *sites], rows), "pretrain", args.exp)


def _hardware(args: argparse.Namespace) -> str:
    return "cpu" if args.device == "cpu" else "gpu"


def _lessons(planned: Iterable[Lesson], args: argparse.Namespace, earlier: int = 0) -> list[Lesson]:
    """With the flags' changes. A model that has had `earlier` lessons must not hear the same mixtures again."""
    lessons = []
    for lesson in planned:
        kept = {name: share for name, share in lesson.teachers.items() if name not in args.without}
        lessons.append(replace(lesson, batch=args.batch or lesson.batch, teachers=kept, seed=lesson.seed + earlier))
    return lessons


def _school(args: argparse.Namespace, lessons: Iterable[Lesson]) -> School:
    device = open_device(args.device, "pretrain")
    dtype = torch.bfloat16 if has_bfloat16(device) else torch.float32
    staff = teachers.Teachers({name for lesson in lessons for name in lesson.teachers}, args.pack, device, dtype)
    if args.compile:
        staff.compile()
    sounds = open_pack(args.pack, args.exp, device)
    print(*(f"{name}: {bank}" for name, bank in sounds._asdict().items()), sep="\n", flush=True)
    return School(Mixer(sounds), Features().to(device), staff, device, dtype)


def positive(text: str) -> float:
    if not float(text) > 0:
        raise ValueError(text)
    return float(text)


def count(text: str) -> int:
    return int(positive(str(int(text))))


def parser() -> argparse.ArgumentParser:
    main = argparse.ArgumentParser(description=__doc__)
    stages, flags = main.add_subparsers(required=True), {}
    for name, stage in {"pack": pack, "compare": compare, "train": pretrain, "merge": merge, "score": score}.items():
        flags[name] = stages.add_parser(name, help=stage.__doc__, description=stage.__doc__)
        flags[name].set_defaults(stage=stage)
        flags[name].add_argument("--exp", type=Path, default=Path("exp/pretrain"))
    for name in ("pack", "compare", "train", "merge"):
        flags[name].add_argument("--pack", type=Path, default=Path("exp/pretrain/pack"))
    for name in ("pack", "compare", "score"):
        flags[name].add_argument("--zipformer", type=Path, required=name != "compare", help="the benchmark's export")
    for name in ("pack", "score"):
        add_whisper_flag(flags[name])
    for name in ("compare", "score"):
        flags[name].add_argument("--validation", type=Path, required=name == "score", help="cuts/validation")
    for name in ("compare", "train", "merge"):
        budget = flags[name].add_mutually_exclusive_group(required=True)
        budget.add_argument("--minutes", type=positive, help="for each architecture; on a CPU, core-minutes")
        budget.add_argument("--updates", type=count, help="for each architecture")
        flags[name].add_argument("--device", default="cpu", help="such as cuda")
        flags[name].add_argument("--compile", action="store_true", help="for long runs; it needs a C++ compiler")
        flags[name].add_argument("--batch", type=count, help="examples in an update, in place of the plan's")
        flags[name].add_argument(
            "--without", nargs="+", choices=teachers.EARS, default=[], help="teachers to leave out"
        )
    flags["pack"].add_argument("--speech", type=Path, nargs="+", required=True, help="folders of clean speech")
    flags["pack"].add_argument("--noise", type=Path, nargs="+", required=True, help="folders of noise and music")
    flags["pack"].add_argument("--rooms", type=Path, nargs="+", required=True, help="folders of impulse responses")
    flags["pack"].add_argument("--lossless", action="store_true", help="for a pack that need not travel")
    flags["pack"].add_argument("--wav2vec2", help="a GPU's third teacher, such as facebook/wav2vec2-base-960h")
    flags["compare"].add_argument("--architectures", nargs="+", choices=plan.ARCHITECTURES, default=plan.ARCHITECTURES)
    flags["compare"].add_argument("--examples", type=count, default=512, help="how many mixtures score the loss")
    flags["train"].add_argument("--architecture", choices=plan.ARCHITECTURES, default="dense")
    flags["train"].add_argument("--start", help="a model to go on from, such as builtin:speech")
    flags["merge"].add_argument("--start", required=True, help="a model that mends channels")
    flags["merge"].add_argument("--mentor", default="builtin:speech", help="a model that does better in noise")
    flags["score"].add_argument("models", type=Path, nargs="+")
    return main


if __name__ == "__main__":
    threadpool_limits(1, "blas")  # idle threads of NumPy's would spin on the cores that torch needs
    arguments = parser().parse_args()
    arguments.stage(arguments)
