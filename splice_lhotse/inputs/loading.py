"""Turns the matched entries of one utterance into checked arrays. This part runs on the workers."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..core.source import Entry
from ..errors import LeftOut, UtteranceError
from ..features.frontend import Frontend
from ..numerics import Array
from ..utterances.data import InMemory
from ..utterances.utterance import FIELDS, Need, Sound, Utterance, excerpt
from .aligning import MAX_TRIM, InStep, check_lengths, in_step
from .extraction import Extracted, extract
from .matching import Sides
from .tally import Tally


@dataclass(frozen=True)
class Loaded:
    #: Without any matrix that it held.
    entry: Entry
    #: With its padding, if it has any.
    whole: Utterance
    #: The frames of each of the entry's parts.
    spans: list[slice]
    #: The length of the audio, if the features were made from it.
    seconds: float | None
    tally: Tally

    def parts(self) -> list[tuple[slice, Utterance]]:
        """What stages get to see, and where it lies. Each stretch between paddings is an utterance of its own."""
        whole, parts = self.whole, []
        if not self.spans:
            return [(slice(None), whole)]
        for number, (span, part) in enumerate(zip(self.spans, self.entry.parts, strict=True)):
            labels = {"id": f"{whole.id}#{number}", "text": part.text, "speaker": part.speaker or whole.speaker}
            parts.append((span, excerpt(whole, span, **(labels if len(self.spans) > 1 else {}))))
        return [(span, part) for span, part in parts if len(part.features)]


@dataclass(frozen=True)
class Loader:
    frontend: Frontend | None
    dim: int
    #: What every utterance must have.
    required: frozenset[Need] = frozenset()
    align: bool = False
    #: The noisy side is to be decoded, so it loses no speech for the sake of its clean side.
    keep_whole: bool = False
    #: Whether each utterance remembers where its audio is.
    keep_sound: bool = False

    def __call__(self, sides: Sides) -> Loaded:
        entry, partner = sides.noisy, sides.clean or sides.noisy
        noisy = extract(entry, self.frontend, self.dim)
        clean, noise = (self._other(side, entry) for side in (sides.clean, sides.noise))
        frames = len(noisy.features)
        pair = self._paired(noisy, clean) if clean else InStep(slice(frames), None, Tally())

        def beside(side: Array | None, name: str) -> Array | None:
            if side is None:
                return None
            check_lengths(entry, name, frames, len(side))
            return side.take(np.arange(frames)[pair.kept], axis=0, mode="clip")

        utterance = Utterance(
            entry.id,
            noisy.features[pair.kept],
            pair.clean,
            beside(noise.features if noise else None, "noise"),
            beside(sides.alignment.read() if sides.alignment else None, "alignment"),
            text=partner.text if entry.text is None else entry.text,
            speaker=entry.speaker or partner.speaker,
            environment=entry.environment,
        )
        first = pair.kept.start or 0
        if self.keep_sound and noisy.audio:
            has_both = clean and clean.audio and pair.clean is not None
            clean_sound = Sound(partner.data, pair.clean_start) if has_both else None
            utterance = utterance.replace(sound=Sound(entry.data, first), clean_sound=clean_sound)
        self._check(entry, utterance)
        tally = Tally(
            done=1,
            met=Counter(need for need, name in FIELDS.items() if getattr(utterance, name) is not None),
            upsampled=sum((side.upsampled() for side in (noisy, clean, noise) if side), Counter()),
        )
        return Loaded(
            entry.replace(data=InMemory(None)) if isinstance(entry.data, InMemory) else entry,
            utterance,
            [slice(max(0, span.start - first), max(0, span.stop - first)) for span in noisy.spans],
            len(noisy.audio[0]) / noisy.audio[1] if noisy.audio else None,
            tally + pair.tally,
        )

    def _other(self, side: Entry | None, noisy: Entry) -> Extracted | None:
        """Where the noisy side is not padded, what is silent on another side is real silence."""
        if side is None:
            return None
        return extract(side if noisy.parts else side.replace(parts=()), self.frontend, self.dim)

    def _paired(self, noisy: Extracted, clean: Extracted) -> InStep:
        frames = len(noisy.features)
        alone = InStep(slice(frames), None, Tally(unpaired=1))
        try:
            pair = in_step(noisy, clean, self.align)
        except LeftOut:
            if self.keep_whole:
                return alone
            raise
        return alone if self.keep_whole and len(range(frames)[pair.kept]) < frames - MAX_TRIM else pair

    def _check(self, entry: Entry, utterance: Utterance) -> None:
        if utterance.alignment is not None and utterance.alignment.min() < 0:
            raise UtteranceError(f"{entry} has a negative number in its alignment. Pass the output of ali-to-pdf.")
        if Need.AUDIO in self.required and utterance.sound is None:
            raise UtteranceError(f"{entry} has stored features, and the pipeline works on audio. Supply its recording.")
        for need in self.required:
            if getattr(utterance, FIELDS[need]) is None:
                raise UtteranceError(f"{entry} is missing from the {need.value}. Add it there.")
