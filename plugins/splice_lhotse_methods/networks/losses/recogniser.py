"""The losses of a fit that has transcripts and no pairs."""

from dataclasses import dataclass

from torch import Tensor

from splice_lhotse.plugin import Need, RecogniserLoss

from ..training.batch import Part


@dataclass(frozen=True)
class TranscriptLoss:
    """How unlikely the user's recogniser finds what was said."""

    recogniser: RecogniserLoss
    needs = Need.LOSS

    def __call__(self, outputs: Tensor, part: Part) -> Tensor:
        assert part.lengths is not None and part.targets is not None
        return self.recogniser(outputs, part.lengths, part.targets).to(outputs.device)


@dataclass(frozen=True)
class SparingLoss:
    """mean |x̂ − x| / σ on undamaged speech x, which the recogniser's loss on a site's speech would not spare."""

    deviations: Tensor  # σ, (D,)
    needs = Need.PAIRS

    def __call__(self, outputs: Tensor, part: Part) -> Tensor:
        target = part.target[..., : outputs.shape[2]]  # an adapter's input has a first guess beside it
        return ((outputs - target) / self.deviations.to(outputs.device)).abs().mean()
