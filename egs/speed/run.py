"""Speed and memory, beside the peers, on the features that stage 3 of egs/digits leaves in --exp."""

import argparse
import sys
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_info, threadpool_limits

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import splice_lhotse as sl
from egs.common.manual import publish
from egs.common.table import markdown
from egs.speed import commands, kernels, peers
from splice_lhotse.numerics import add_deltas

PARTS = ("peers", "kernels", "scaling", "audio", "hour", "start")
#: The networks train briefly, since it is the passes over the corpus that grow with it.
SCALED = ["cmn | splice", "neural(updates=300)", "gain(updates=100)"]
#: The front end, whether to add deltas, the components, and the frames to time.
SHAPES = {
    "13 × 256": ("mfcc", False, 256, 60_000),
    "39 × 1024": ("mfcc", True, 1024, 15_000),
    "80 × 512": ("fbank80", False, 512, 15_000),
}


def kernel_table(exp: Path, shapes: list[str]) -> str:
    rows = []
    with threadpool_limits(1):
        print(
            *(f"{pool['internal_api']} {pool['version']}: {pool['num_threads']} thread" for pool in threadpool_info()),
            sep="\n",
        )
        for shape in shapes:
            name, deltas, components, frames = SHAPES[shape]
            noisy, clean = (
                {
                    utterance.id: add_deltas(utterance.features) if deltas else utterance.features
                    for index, utterance in enumerate(sl.read(exp / name / "features/train" / side))
                    if index % 4 == 0
                }
                for side in ("noisy", "clean")
            )
            rows += [[shape, *row] for row in kernels.compare(noisy, clean, components, frames)]
    return markdown(["dimensions × components", "task", "code", "million frames/s", "× scikit-learn"], rows)


def peer_table(args: argparse.Namespace, work: Path) -> str:
    with threadpool_limits(1):
        rows = peers.compare(args.speech, args.zipformer, args.gtcrn, args.gtcrn_onnx, args.utterances, work)
        return markdown(["work", "code", "× real time", "time ÷ the peer's"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exp", type=Path, default=Path("exp/digits"))
    parser.add_argument("--part", choices=PARTS, action="append", help="may be repeated; by default, all")
    parser.add_argument("--shape", choices=SHAPES, action="append", help="for kernels; by default, all")
    parser.add_argument("--pipeline", action="append", help="for scaling; by default, SPLICE and the networks")
    parser.add_argument("--speech", type=Path, help="for peers and audio: a folder of 16 kHz FLAC files")
    parser.add_argument("--zipformer", type=Path, help="for peers: the folder of a streaming icefall export")
    parser.add_argument("--gtcrn", type=Path, help="for peers: a clone of github.com/Xiaobin-Rong/gtcrn")
    parser.add_argument("--gtcrn-onnx", type=Path, help="for peers: sherpa-onnx's streaming GTCRN")
    parser.add_argument("--utterances", type=int, default=4, help="for peers: how many the models get")
    args = parser.parse_args()
    features = args.exp.absolute() / "mfcc/features/train"
    parts = args.part or PARTS
    for part, flags in {"peers": ("speech", "zipformer", "gtcrn", "gtcrn_onnx"), "audio": ("speech",)}.items():
        if part in parts and not all(getattr(args, flag) for flag in flags):
            parser.error(f"the part '{part}' needs --{', --'.join(flags).replace('_', '-')}")
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        tables = {
            "peers": lambda: peer_table(args, work),
            "kernels": lambda: kernel_table(args.exp, args.shape or list(SHAPES)),
            "scaling": lambda: markdown(
                ["command", "pipeline", "hours", "jobs", "seconds", "peak MB"],
                commands.scaling(features, work, args.pipeline or SCALED),
            ),
            "audio": lambda: markdown(
                ["input", "destination", "seconds of audio", "CPU-seconds", "peak MB"],
                commands.long_audio(args.speech, work),
            ),
            "hour": lambda: markdown(["pipeline", "seconds", "peak MB"], commands.one_hour(features, work)),
            "start": lambda: markdown(["command", "seconds"], commands.start_up(features, work)),
        }
        for part in parts:
            publish(f"speed-{part}", tables[part](), "speed")


if __name__ == "__main__":
    main()
