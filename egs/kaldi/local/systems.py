"""The benchmark's Kaldi systems: their training, and their errors by Kaldi's own decoder and scorer."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from lhotse import CutSet

import splice_lhotse as sl
from egs.librispeech.local.corpus import Corpus

RECIPE = Path(__file__).parents[1]
#: The decoder's settings, for steps/decode.sh and for `kaldi:` alike. Its defaults are slow in noise.
SETTINGS = {"beam": 11, "max_active": 2000, "lattice_beam": 4, "lm_weight": 14}


@dataclass(frozen=True)
class Systems:
    #: Laid out as a Kaldi recipe's folder is.
    folder: Path
    kaldi_root: Path
    jobs: int

    @property
    def conf(self) -> Path:
        return self.folder / "conf" / "mfcc.conf"

    def train(self, corpus: Corpus) -> None:
        """On every other utterance of the first training folder. The bigram sees every sentence, the test's too."""
        if not (self.folder / "steps").exists():
            shutil.copytree(RECIPE / "conf", self.folder / "conf", dirs_exist_ok=True)
            (self.folder / "path.sh").write_text("export LC_ALL=C PATH=$PWD/utils:$PATH\n")
            for name in ("utils", "steps"):
                (self.folder / name).symlink_to(self.kaldi_root.absolute() / "egs" / "wsj" / "s5" / name)
        if not (self.folder / "data" / "train").exists():
            parts = [CutSet.from_file(corpus.clean(part)) for part in ("train", "validation", "test")]
            sentences = self.folder / "sentences.txt"
            sentences.write_text("".join(f"{cut.supervisions[0].text}\n" for cuts in parts for cut in cuts))
            self._run(sys.executable, RECIPE / "local" / "prepare_dict.py", sentences, "data/local/dict")
            own = [cut for cut in parts[0] if _lies_in(cut.recording.sources[0].source, corpus.training_speech[0])]
            speech = CutSet.from_cuts(own[::2])
            sl.apply(None, speech, self.folder / "data" / "train", frontend=self.conf, jobs=self.jobs)
        self._run("bash", RECIPE / "local" / "train_systems.sh", self.jobs)

    def errors(self, system: str, data: Path) -> tuple[int, int]:
        """The errors and the words of a data directory, by steps/decode.sh and compute-wer."""
        out = self.folder / "exp" / system / f"decode_{data.name}"
        if not (out / "wer").exists():
            flags = [part for key in ("beam", "max_active", "lattice_beam") for part in (f"--{key}", SETTINGS[key])]
            graph = f"exp/{system}/graph"
            self._run("steps/decode.sh", "--nj", self.jobs, "--skip-scoring", "true", *flags, graph, data, out)
            self._run("bash", RECIPE / "local" / "score.sh", SETTINGS["lm_weight"], data, graph, out)
        found = re.search(r"\[ (\d+) / (\d+),", (out / "wer").read_text())
        assert found
        return int(found[1]), int(found[2])

    def _run(self, *command: object) -> None:
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # Kaldi's scripts call `python`
        with (log := self.folder / "kaldi.log").open("a") as file:
            arguments = list(map(str, command))
            done = subprocess.run(arguments, cwd=self.folder, env=os.environ | {"PATH": path}, stdout=file, stderr=file)
        if done.returncode:
            raise SystemExit(f"This failed, and {log} says why: {' '.join(arguments)}")


def _lies_in(path: str, folder: Path) -> bool:
    return Path(path).is_relative_to(folder.absolute())
