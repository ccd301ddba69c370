"""Shares a fit's time between training and judging."""

import math
import time

from ...core.pipeline import Pipeline
from ...errors import PipelineError

DEFAULT_MINUTES = 15.0
#: The most of the whole that judging gets, and the share that is left for reading, saving and overruns.
JUDGING_SHARE, SPARE_SHARE = 0.2, 0.07


class Budget:
    """Its clock starts when it is made."""

    def __init__(self, minutes: float | None, decode_minutes: float, judged: bool) -> None:
        if not 0 < decode_minutes < math.inf:
            raise PipelineError(f"The minutes for decoding must be above zero, not {decode_minutes}.")
        if minutes is not None and not 0 < minutes < math.inf:
            raise PipelineError(f"The minutes for the fit must be above zero, not {minutes}.")
        self.start, self.is_given = time.monotonic(), minutes is not None
        whole = minutes or DEFAULT_MINUTES
        judging = min(decode_minutes, JUDGING_SHARE * whole) if judged else 0
        self.training_minutes = (1 - SPARE_SHARE) * whole - judging
        # Without --minutes, whoever asks for more decoding than the usual gets it.
        asked_for_more = not self.is_given and decode_minutes > 4
        self.judging_seconds = 60 * (decode_minutes if asked_for_more else judging)

    def training_deadline(self, stages: Pipeline) -> float:
        """On `time.monotonic`. Without --minutes, stages that the user wrote keep to their own options."""
        return self.start + 60 * self.training_minutes if self.is_given or stages.chooser() else math.inf
