"""What guides a fit beside its data: the recogniser that judges, the loss to learn from, and a teacher."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...core.loss import LossLike, RecogniserLoss
from ...core.pipeline import Pipeline
from ...core.recogniser import Recogniser
from ...errors import DataError, RecogniserError, warn
from ...inputs.sources import SourceLike
from ...kaldi.specifiers import ReadSpecifier
from ...parallel.corpus import Corpus
from ...recognition.features import check_features
from ...recognition.listener import Listener
from ...recognition.opening import RecogniserLike, Takes, open_recogniser
from ...recognition.options import RecogniserOptions
from ...recognition.teachers import open_teacher
from ...scoring.words import TextNormaliser
from ...utterances.utterance import Need


@dataclass(frozen=True)
class Guides:
    listener: Listener | None
    #: The user's own, in place of the recogniser's.
    loss: LossLike | None
    teacher: Any
    #: The recogniser that the teacher is a part of, if it was named by one.
    teachers_owner: Recogniser | None

    @classmethod
    def open(
        cls,
        recogniser: RecogniserLike | None,
        takes: Takes | None,
        options: RecogniserOptions | None,
        normaliser: TextNormaliser | None,
        timeout: float | None,
        teacher: Any,
        loss: LossLike | None,
    ) -> "Guides":
        if loss is not None and not callable(loss):
            raise RecogniserError(f"The loss is a {type(loss).__name__}. Pass a function(features, lengths, texts).")
        judge = None if recogniser is None else open_recogniser(recogniser, takes, options)
        module, owner = open_teacher(teacher)
        listener = None if judge is None else Listener(judge, normaliser, timeout)
        return cls(listener, loss, module, owner)

    @property
    def recogniser(self) -> Recogniser | None:
        return self.listener.recogniser if self.listener else None

    @property
    def knowing_features(self) -> Recogniser | None:
        """The recogniser that settles which features are made."""
        return self.recogniser or self.teachers_owner

    @property
    def may_have_loss(self) -> bool:
        """Without loading a model, which may yet refuse."""
        return self.loss is not None or bool(self.recogniser and type(self.recogniser).loss is not Recogniser.loss)

    @property
    def take_audio(self) -> bool:
        return any(
            isinstance(guide, Recogniser | RecogniserLoss) and guide.takes == "audio"
            for guide in (self.recogniser, self.loss)
        )

    def normalises_speakers(self, sources: Iterable[SourceLike]) -> bool:
        """Whether the recogniser says so, or failing one, a source's data directory holds the statistics for it."""
        if self.recogniser:
            return self.recogniser.whole_speakers
        return any(_has_cmvn(os.fspath(source)) for source in sources if isinstance(source, str | os.PathLike))

    def offers(self) -> set[Need]:
        return {Need.LOSS} if self.may_have_loss else set()

    def attached_to(self, corpus: Corpus, stages: Pipeline) -> Corpus:
        """The corpus with the teacher, and with the loss if a stage has a use for it."""
        for recogniser in (self.teachers_owner, self.recogniser):
            if recogniser and recogniser.takes == "features":
                check_features(recogniser, corpus)
        corpus = corpus.replace(teacher=self.teacher)
        is_needed = Need.LOSS in stages.needs()
        if not is_needed and not stages.any_component("takes_loss"):
            if self.loss is not None:
                warn("No stage of the pipeline learns from a loss, so it makes no difference. `adapter` does.")
            return corpus
        if not corpus.sum(lambda utterances: any(one.text or one.alignment is not None for one in utterances)):
            if is_needed or self.loss is not None:
                raise DataError("Learning from a loss takes transcripts, and the noisy speech has none. Pass --text.")
            return corpus
        try:
            return self._with_loss(corpus)
        except RecogniserError as error:
            if is_needed or self.loss is not None:
                raise
            warn(f"The recogniser will judge, but nothing can learn from it. {error}")
            return corpus

    def _with_loss(self, corpus: Corpus) -> Corpus:
        given = self.recogniser.loss() if self.loss is None and self.recogniser else self.loss
        if given is None:
            return corpus
        from ...recognition.losses import on_features

        name = "The loss" if self.loss is not None else f"The loss of {self.recogniser}"
        return corpus.replace(loss=on_features(given, corpus, name), available=corpus.available | {Need.LOSS})


def _has_cmvn(source: str) -> bool:
    """The source is a data directory, or a table in one."""
    table = ReadSpecifier.parse(source)
    folder = Path(table.location).parent if table and table.kind == "scp" else source
    return os.path.isfile(Path(folder, "cmvn.scp"))  # noqa: PTH113  Path raises on a long command
