"""A Kaldi GMM system as a recogniser."""

import collections
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from splice_lhotse import DataError, RecogniserError
from splice_lhotse.kaldi import read_array, read_model
from splice_lhotse.plugin import Array, Recogniser, RecogniserLoss, log, open_frontend

from .aligner import Aligner
from .observations import Observations
from .programs import Programs, numbered_rows, read_symbols, require, scratch_with

#: Recipes' word for a pause. Their other markers, such as <UNK>, are tags, which the scorer drops.
PAUSE = "!SIL"


class Kaldi(Recogniser):
    """A Kaldi GMM system, such as exp/tri1. It judges, and a model can learn from its Gaussians.

    It follows the folder's cmvn_opts, delta_opts, splice_opts and final.mat, and runs Kaldi's programs from the PATH.
    By default, graph is DIR/graph, and lang and mfcc_config are data/lang and conf/mfcc.conf in the folder above exp.
    The decoder's settings are those of steps/decode.sh, and lm_weight and word_penalty those of its scoring.
    """

    name = "kaldi"
    usage = ":DIR"
    whole_speakers = True

    def __init__(
        self,
        argument: str = "",
        *,
        graph: str = "",
        lang: str = "",
        mfcc_config: str = "",
        beam: float = 13.0,
        max_active: int = 7000,
        lattice_beam: float = 6.0,
        acwt: float = 0.083333,
        lm_weight: float = 12.0,
        word_penalty: float = 0.0,
    ) -> None:
        super().__init__(argument)
        if min(beam, max_active - 1, lattice_beam, acwt, lm_weight) <= 0:
            raise RecogniserError("The beams and the weights of kaldi: must be above zero, and max_active above one.")
        self.model = _model_in(Path(argument).absolute())
        folder = self.model.parent
        recipe = next((above.parent for above in folder.parents if above.name == "exp"), Path.cwd())
        try:
            self.observe = Observations.read(folder, read_model(self.model).pdfs[0].dim)
        except DataError as error:
            raise RecogniserError(str(error)) from error
        self.dim = self.observe.dim
        self.graph = Path(graph).absolute() if graph else folder / "graph"
        self.lang = Path(lang).absolute() if lang else recipe / "data" / "lang"
        self.mfcc_config = Path(mfcc_config).absolute() if mfcc_config else _usual_config(recipe, self.dim)
        self.search = {"beam": beam, "max-active": max_active, "lattice-beam": lattice_beam, "acoustic-scale": acwt}
        self.lm_weight, self.word_penalty = lm_weight, word_penalty
        self.programs = Programs()

    def frontend(self) -> Path | None:
        return self.mfcc_config

    def transcribe(self, features: Mapping[str, Array]) -> Iterator[tuple[str, str]]:
        return self.transcribe_speakers(features, {id: id for id in features})

    def transcribe_speakers(self, inputs: Mapping[str, Any], speakers: Mapping[str, str]) -> Iterator[tuple[str, str]]:
        if self.takes == "audio":
            raise RecogniserError("It takes features. Leave out --recogniser-takes: `fit` tries denoising by itself.")
        groups = collections.defaultdict(list)
        for id in inputs:
            groups[speakers[id]].append(id)
        ids = [id for group in groups.values() for id in group]
        normalised = (
            frames for group in groups.values() for frames in self.observe.normalised([inputs[id] for id in group])
        )
        yield from zip(ids, self._decoded([self.observe(frames) for frames in normalised]), strict=True)

    def _decoded(self, observations: list[Array]) -> list[str]:
        require("gmm-latgen-faster")
        if not (self.graph / "HCLG.fst").is_file():
            others = ", ".join(str(path.parent) for path in sorted(self.model.parent.glob("*/HCLG.fst")))
            remedy = f"Name one of {others}" if others else "Make one with utils/mkgraph.sh, and name it"
            raise RecogniserError(f"{self.graph} has no HCLG.fst. {remedy} with --recogniser-option graph=DIR.")
        words = {number: word for word, number in read_symbols(self.graph / "words.txt").items()}
        with scratch_with(observations) as folder:
            search = [f"--{key}={value}" for key, value in self.search.items()]
            files = (self.model, self.graph / "HCLG.fst", "ark:feats.ark", "ark:lattices")
            # Determinising a lattice leaves its best path as it is, and in noise takes long.
            flags = ("--allow-partial=true", "--determinize-lattice=false")
            self.programs.run(folder, "gmm-latgen-faster", *flags, *search, *files)
            penalty = f"--word-ins-penalty={self.word_penalty}"
            self.programs.run(folder, "lattice-add-penalty", penalty, "ark:lattices", "ark:penalised")
            scale = f"--acoustic-scale={1 / self.lm_weight}"
            paths = numbered_rows(self.programs.run(folder, "lattice-best-path", scale, "ark:penalised", "ark,t:-"))
        if unknown := set().union(*paths.values()) - words.keys():
            raise RecogniserError(f"{self.graph / 'words.txt'} lacks word {min(unknown)}. Make the graph again.")
        heard = ([words[id] for id in paths.get(number, ())] for number in range(len(observations)))
        return [" ".join(word for word in said if word != PAUSE) for said in heard]

    def interrupt(self) -> None:
        self.programs.interrupt()

    def loss(self) -> RecogniserLoss:
        from .loss import GMMLoss

        model, occupancies = read_model(self.model), self.model.with_name("final.occs")
        counts = read_array(occupancies).ravel() if occupancies.is_file() else np.ones(len(model.pdfs))
        if len(counts) != len(model.pdfs) or counts.min() < 0:
            raise RecogniserError(f"{occupancies} is not that of {self.model}. Remove it.")
        return GMMLoss(model.pdfs, model.pdf_ids, counts, self.observe, Aligner(self.model, self.lang, self.programs))


def _usual_config(recipe: Path, dim: int) -> Path | None:
    """The recipe's conf/mfcc.conf, unless the system was trained on something else, such as MFCCs with pitch."""
    if not (path := recipe / "conf" / "mfcc.conf").is_file():
        return None
    try:
        extractor = open_frontend(path)
        assert extractor is not None and extractor.sampling_rate
        made = extractor.compute(np.zeros(extractor.sampling_rate, np.float32), extractor.sampling_rate).shape[1]
    except DataError as error:
        log.info("The recipe's config is not used. %s", error)
        return None
    if made != dim:
        log.info("%s is not used, since it gives %d dimensions and the system takes %d.", path, made, dim)
    return path if made == dim else None


def _model_in(path: Path) -> Path:
    """`path` is the system's folder, or a model in it."""
    model = path if path.is_file() else path / "final.mdl"
    if not model.is_file():
        raise RecogniserError(f"There is no {model}. Name a GMM system's folder, as in kaldi:exp/tri1.")
    if (unadapted := model.with_suffix(".alimdl")).is_file() and unadapted != model:
        log.info("%s is speaker-adapted, so its speaker-independent %s is used, without fMLLR.", path, unadapted.name)
        return unadapted
    return model
