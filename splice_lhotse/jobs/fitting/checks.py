"""What a fit checks of its pipeline: before any work, and once it is fitted."""

from ...core.denoising import open_denoiser
from ...core.pipeline import Pipeline
from ...errors import PipelineError, warn
from ...kaldi import are_transition_ids
from ...parallel.corpus import Corpus
from ...utterances.utterance import Need

#: The plugin that chooses a method to suit the data.
DEFAULT_PIPELINE = "auto"
#: The most frames that a streaming model may hold back.
STREAMING_LOOKAHEAD = 16


def checked_stages(text: str | None, denoiser: str | None, streaming: bool, seed: int, holdout: int) -> Pipeline:
    stages = Pipeline.parse(DEFAULT_PIPELINE if text is None else text)
    if min(seed, holdout) < 0:
        raise PipelineError(f"The seed and the holdout must not be negative, and they are {seed} and {holdout}.")
    if denoiser is not None:
        if not stages.chooser():
            raise PipelineError("--denoiser is for the default pipeline. In your own, write denoise(denoiser=SPEC).")
        if streaming:
            raise PipelineError("A denoiser takes whole recordings. Leave out --denoiser or --streaming.")
        open_denoiser(denoiser).checksum()  # a missing file shows now
    if streaming:
        _check_streams(stages)
    return stages


def check_alignments(corpus: Corpus) -> None:
    """A loss that aligns knows its model, and converts transition-ids by itself."""
    if Need.ALIGNMENTS not in corpus.available or (corpus.loss and corpus.loss.aligns):
        return
    if are_transition_ids([one.alignment for one in corpus.shards[0]() if one.alignment is not None]):
        warn(
            "The alignments seem to hold transition-ids, and would be taken for pdf-ids. "
            "Pass --recogniser kaldi:DIR, which converts them, or put them through ali-to-pdf."
        )


def check_fitted(stages: Pipeline, corpus: Corpus) -> None:
    if corpus.teacher is not None and stages.stages and not stages.any_component("takes_teacher"):
        warn("No stage of the model learns from a teacher, so it made no difference. `gain` does.")
    if corpus.lookahead is not None:
        _check_streams(stages)  # a stage may choose its method as it fits


def _check_streams(stages: Pipeline) -> None:
    if (frames := stages.frames_ahead()) > STREAMING_LOOKAHEAD:
        raise PipelineError(
            f"The pipeline holds back {frames} frames, and --streaming allows {STREAMING_LOOKAHEAD}. "
            "Take out a stage that looks ahead, or leave out --streaming: the model can stream without it."
        )
