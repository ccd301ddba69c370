"""Compensation as a Lhotse audio transform, which a recording applies whenever it is loaded."""

import dataclasses
import functools
import itertools
import os
from pathlib import Path

from lhotse import CutSet
from lhotse.augmentation import AudioTransform
from lhotse.cut import Cut, MixedCut
from lhotse.utils import fastcopy

from ..errors import DataError, ModelError
from ..models.model import Model, checksum_of, is_builtin, load
from ..models.sound import NO_SAMPLES
from ..numerics import Array


@dataclasses.dataclass
class CompensateAudio(AudioTransform):
    """Call it on a CutSet, or list it among a dataset's `cut_transforms`, and the cuts load compensated audio.

    No audio is written. A manifest of such cuts names the model, and loads wherever this class has been imported.
    The tracks of a mixture are loaded one by one, so list it before `CutMix`, or write mixtures with `wav:`.

    Args:
        model: The model's file, or a pretrained model's name. "builtin:speech-2" also mends bad channels.
        checksum: The model's checksum, which is filled in so that a manifest never silently means another model.
        rate: The sampling rate of the audio that it gets, which is filled in for each recording.
    """

    model: str = "builtin:speech"
    checksum: str | None = None
    rate: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.model, Model):
            raise ModelError("A manifest names a model file. Save the model, and pass the path.")
        self.model = os.fspath(self.model if is_builtin(self.model) else Path(self.model).absolute())
        if self.checksum is None:
            self.checksum = checksum_of(self.model)
            self(NO_SAMPLES, 16000)  # a model that cannot change audio fails now, and not in a data loader

    def __call__(self, samples: CutSet | Array, sampling_rate: int | None = None) -> CutSet | Array:
        """A CutSet -> a CutSet. Lhotse itself calls it with (C, N) samples and their rate."""
        if isinstance(samples, CutSet):
            return samples.map(self._attached)
        if sampling_rate is None:
            raise DataError("CompensateAudio takes a CutSet, or samples and their sampling rate.")
        # Lhotse passes the rate at the end of its transforms, which is not ours if a later one resamples.
        return _verified(self.model, self.checksum).apply_audio(samples, self.rate or sampling_rate)

    def reverse_timestamps(
        self, offset: float, duration: float | None, sampling_rate: int
    ) -> tuple[float, float | None]:
        """The same times, since the audio keeps its length."""
        return offset, duration

    def _attached(self, cut: Cut) -> Cut:
        if isinstance(cut, MixedCut):
            if sum(hasattr(track.cut, "recording") for track in cut.tracks) > 1 and _overlap(cut):
                raise DataError(f"Cut {cut.id} is a mixture, which has no recording of its own. Write it with wav:.")
            return fastcopy(cut, tracks=[fastcopy(track, cut=self._attached(track.cut)) for track in cut.tracks])
        if not hasattr(cut, "recording"):  # padding
            return cut.drop_features() if cut.has_recording else cut
        if not cut.has_recording:
            raise DataError(f"Cut {cut.id} has no recording. Attach one, or compensate its features with Compensate.")
        transform = dataclasses.replace(self, rate=cut.recording.sampling_rate)
        recording = fastcopy(cut.recording, transforms=[*(cut.recording.transforms or ()), transform])
        return fastcopy(cut, recording=recording, features=None)  # those were of the noisy audio


def _overlap(cut: MixedCut) -> bool:
    """Whether two of its tracks sound at once."""
    times = sorted(
        (track.offset, track.offset + track.cut.duration) for track in cut.tracks if hasattr(track.cut, "recording")
    )
    return any(start < end - 1e-4 for (_, end), (start, _) in itertools.pairwise(times))


@functools.lru_cache(4)
def _verified(path: str, checksum: str | None) -> Model:
    if checksum_of(path) != checksum:
        raise ModelError(
            f"{path} has changed since these cuts were made. Apply CompensateAudio to the originals again."
        )
    return load(path)
