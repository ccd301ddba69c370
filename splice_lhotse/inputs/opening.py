"""Joins a source with its other sides, and settles how audio becomes features."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from ..core.recogniser import Recogniser
from ..core.source import Entry, ReadOptions, Source
from ..errors import DataError, LeftOut, UtteranceError, warn
from ..features.frontend import Frontend, at_rate
from ..features.kaldi_frontend import KaldiFrontend
from ..features.opening import open_frontend
from ..models.model import Model, is_portable
from ..parallel.job import Job
from ..progress import log
from ..utterances.data import Unusable
from ..utterances.utterance import Need
from .index import open_index
from .matching import Pairing, Partners, Sides, compare_ids, once_each
from .sources import open_alignments, open_source
from .tally import SKIP_ADVICE

T = TypeVar("T")

UNLIKE = "one has stored features and the other only audio. Name the features' front end with --frontend."
#: When bad utterances are to be skipped, so many good ones vote on what is usual.
SAMPLE_SIZE = 9
RESYNTHESIS_FRONTEND = {"library": "lhotse", "options": {"feature_type": "kaldi-fbank"}}


@dataclasses.dataclass(frozen=True)
class Input:
    """Everything that loading needs. Nothing has been loaded yet, and it can be loaded once."""

    job: Job
    source: Source
    options: ReadOptions
    frontend: Frontend | None
    is_audio: bool
    partners: Partners = dataclasses.field(default_factory=Partners)
    align: bool = False
    #: Clean speech that has no noisy counterpart.
    unpaired: "Input | None" = None
    #: Whether utterances remember where their audio is, for a recogniser or a reader to hear.
    keep_sound: bool = False

    @property
    def name(self) -> str:
        return self.source.name

    def offers(self) -> frozenset[Need]:
        own = {Need.CLEAN: self.unpaired is not None, Need.AUDIO: self.is_audio}
        return self.partners.offers(self.source.entries.peek()) | {need for need, is_met in own.items() if is_met}

    def sides(self) -> Iterator[Sides]:
        for entry in once_each(self.source.entries):
            unlike = entry.is_audio != self.is_audio and not isinstance(entry.data, Unusable)
            if unlike and not self.options.prefer_audio:
                entry = entry.marked_bad(f"of it and the first utterance, {UNLIKE}")
            yield self.partners.of(entry)

    def beside(self, source: Source) -> "Input":
        """Another input of the same job, whose features must be of the same kind."""
        _check_alike(self.source, source, self.options)
        return Input(
            self.job, source, _for(self.options, source), self.frontend, _is_audio(source), keep_sound=self.keep_sound
        )


def open_input(
    job: Job,
    source: Source,
    options: ReadOptions,
    *,
    models: Sequence[Model] = (),
    recogniser: Recogniser | None = None,
    clean: Source | None = None,
    pairing: Pairing = Pairing(),  # noqa: B008  it is frozen
    noise: Any = None,
    alignments: Any = None,
    from_tracks: frozenset[Need] = frozenset(),
    keep_sound: bool = False,
) -> Input:
    """Without `clean`, the sides in `from_tracks` come from MixedCuts, if the source has any."""
    noises = None if noise is None else open_source(noise, options, "the noise")
    states = None if alignments is None else open_alignments(alignments, options)
    options = _for(options, source, clean, noises, states)
    opened = Input(job, source, options, _frontend(source, options, models, recogniser), _is_audio(source))
    has_tracks = from_tracks and clean is None and any(entry.tracks for entry in source.entries.peek())
    partners = Partners(
        noise=open_index(job, noises) if noises else None,
        alignments=open_index(job, states) if states else None,
        from_tracks=from_tracks if has_tracks else frozenset(),
    )
    opened = dataclasses.replace(opened, partners=partners, keep_sound=keep_sound)
    return opened if clean is None else _with_clean(opened, clean, pairing)


def _with_clean(noisy: Input, clean: Source, pairing: Pairing) -> Input:
    if pairing.wanted == "never":
        return dataclasses.replace(noisy, unpaired=noisy.beside(clean))
    _check_alike(noisy.source, clean, noisy.options)
    noisy_key, clean_key = pairing.keys()
    clean_index = open_index(noisy.job, clean, clean_key)
    noisy_index = open_index(noisy.job, noisy.source)
    noisy = dataclasses.replace(noisy, source=noisy.source.with_entries(noisy_index))
    if problem := compare_ids(noisy_index, clean_index, noisy_key, clean_key):
        if pairing.is_required:
            raise DataError(problem)
        warn(f"{problem} Carrying on with them as unrelated corpora.")
        return dataclasses.replace(noisy, unpaired=noisy.beside(clean.with_entries(clean_index)))
    partners = dataclasses.replace(noisy.partners, clean=clean_index, clean_key=noisy_key)
    return dataclasses.replace(noisy, partners=partners, align=pairing.align)


def _for(options: ReadOptions, *sources: Source | None) -> ReadOptions:
    return dataclasses.replace(
        options, skip_bad=options.skip_bad or any(source and source.permissive for source in sources)
    )


def _is_audio(source: Source) -> bool:
    first = source.first()
    return first is not None and first.is_audio


def _check_alike(one: Source, other: Source, options: ReadOptions) -> None:
    """Stored features can stand beside audio only if the user has said how they were made."""
    if not options.prefer_audio and one.first() and other.first() and _is_audio(one) != _is_audio(other):
        raise DataError(f"Of {one.name} and {other.name}, {UNLIKE}")


def _frontend(
    source: Source, options: ReadOptions, models: Sequence[Model], recogniser: Recogniser | None
) -> Frontend | None:
    """The first that is known of these: the named one, the fitted models', the recogniser's, and a default."""
    frontend = options.frontend
    recorded = [model.frontend for model in models if model.frontend and not is_portable(model)]
    if _is_audio(source):
        frontend = frontend or _recorded_frontend(recorded) or _preferred_frontend(models, recogniser)
        if frontend is None and not models:
            frontend = KaldiFrontend.default(usual(source, options, Entry.rate))
            log.info("No front end was named, so the features are 13 MFCCs at %s Hz.", frontend.sampling_rate)
        if frontend and not frontend.sampling_rate:
            known = recorded[0].get("sampling_rate") if recorded else None
            frontend = at_rate(frontend, known or usual(source, options, Entry.rate))
    for description in recorded:
        if frontend and (changed := frontend.differences(description)):
            warn(f"The model was fitted with another front end: {changed}. Use that one, or fit again.")
    return frontend


def _preferred_frontend(models: Sequence[Model], recogniser: Recogniser | None) -> Frontend | None:
    """A recogniser that takes audio leaves the choice to us, and the pretrained model's features serve best."""
    if recogniser and recogniser.takes == "audio":
        return open_frontend(RESYNTHESIS_FRONTEND)
    pretrained = next((model.frontend for model in models if is_portable(model)), None)
    return open_frontend((recogniser and recogniser.frontend()) or pretrained)


def _recorded_frontend(descriptions: list[dict[str, Any]]) -> Frontend | None:
    frontend = open_frontend(descriptions[0]) if descriptions else None
    if frontend and any(frontend.differences(description) for description in descriptions[1:]):
        raise DataError("The models were fitted with different front ends. Evaluate them one at a time.")
    return frontend


def usual(source: Source, options: ReadOptions, read: Callable[[Entry], T]) -> T:
    """A property of the first utterance, or if bad ones are to be skipped, of most of the first few."""
    values, problems = [], []
    for entry in source.entries.peek():
        try:
            values.append(read(entry))
        except UtteranceError as error:
            if not options.skip_bad and not isinstance(error, LeftOut):
                raise UtteranceError(f"{error} {SKIP_ADVICE}") from error
            problems.append(error)
        if len(values) == (SAMPLE_SIZE if options.skip_bad else 1):
            break
    if not values:
        raise UtteranceError(f"None of the first utterances of {source.name} is usable. The first: {problems[0]}")
    return max(values, key=values.count)
