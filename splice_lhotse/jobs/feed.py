"""One job's input: a source joined with its other sides, streamed to the workers in batches."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from ..core.corpus import Corpus
from ..core.model import Model
from ..core.progress import log, progress
from ..core.recogniser import Recogniser
from ..core.shards import SHARD_FRAMES, StoredShard
from ..core.source import Audio, Entry, Frontend, Source, Unusable
from ..core.utterance import FIELDS, Need, Utterance, with_implied
from ..errors import DataError, UtteranceError, some, warn
from ..frontends import open_frontend
from ..kaldi.frontend import KaldiFrontend
from .job import Job, batched
from .loading import Loader, Outcome, Request
from .pairing import Index, Key

T = TypeVar("T")

#: How far to look for a usable utterance, or for a mixture among cuts that were mixed with some probability.
LOOK_AHEAD = 100
UNLIKE = "one has stored features and the other only audio. Name the features' front end with --frontend."


class Feed:
    def __init__(self, job: Job, source: Source, frontend: Frontend | None, skip_bad: bool = False) -> None:
        self.job, self.source, self.frontend = job, job.watched(source), frontend
        self.skip_bad = skip_bad or source.permissive
        self.first = source.peek()[0]
        self._named_frontend = frontend is not None
        self.total = Outcome()
        #: Called with each entry as it sets off.
        self.on_entry: Callable[[Entry], None] = lambda entry: None
        self._clean: Index | None = None
        self._keys: tuple[Key, Key] = (str, str)
        self._from_tracks = False
        self._others: dict[Need, Index] = {}

    @property
    def is_audio(self) -> bool:
        return isinstance(self.first.data, Audio)

    def check_alike(self, other: Source) -> None:
        """Stored features can stand beside audio only if the user has said how they were made."""
        if not self._named_frontend and self.is_audio != isinstance(other.peek()[0].data, Audio):
            raise DataError(f"Of {self.source.name} and {other.name}, {UNLIKE}")

    def follow(self, models: Iterable[Model]) -> None:
        """Extract from audio as the models were fitted. If the user named another front end, warn."""
        recorded = [model.frontend for model in models if model.frontend]
        if self.frontend is None and self.is_audio and recorded:
            if any(each != recorded[0] for each in recorded):
                raise DataError("The models were fitted with different front ends. Evaluate them one at a time.")
            self.frontend = open_frontend(recorded[0])
        for each in recorded:
            if self.frontend and (changed := self.frontend.differences(each)):
                warn(f"The model was fitted with another front end: {changed}. Use that one, or fit again.")

    def follow_recogniser(self, recogniser: Recogniser) -> None:
        """Unless a front end is known by now, audio gets the recogniser's own."""
        if self.frontend is None and self.is_audio:
            self.frontend = open_frontend(recogniser.frontend())

    def default_frontend(self) -> None:
        """Without a front end, audio gets 13 MFCCs at the rate of its first recording."""
        if self.frontend is None and self.is_audio:
            self.frontend = KaldiFrontend.default(self._usual(lambda entry: entry.samples()[1]))
            log.info("No front end was named, so the features are 13 MFCCs at %s Hz.", self.frontend.sampling_rate)

    def _usual(self, read: Callable[[Entry], T]) -> T:
        """A property of the first utterance, or if bad ones are to be skipped, of most of the first few."""
        values, problems = [], []
        for entry in self.source.peek(LOOK_AHEAD if self.skip_bad else 1):
            try:
                values.append(read(entry))
            except UtteranceError as error:
                problems.append(error)
            if len(values) == 9:
                break
        if not values:
            raise UtteranceError(f"{problems[0]}{'' if self.skip_bad else ' (--skip-bad carries on without it.)'}")
        return max(values, key=values.count)

    def pair_with(self, clean: Source, keys: tuple[Key, Key]) -> str | None:
        """Take the clean side from another source. If no id matches, say so and stay unpaired."""
        self.check_alike(clean)
        self.clean_index, noisy = self.job.index(clean, keys[1]), self.job.index(self.source)
        self.source.entries = iter(noisy)
        wanted = {keys[0](id) for id in noisy.ids()}
        if not any(key in self.clean_index for key in wanted):
            samples = [some(itertools.islice(side.ids(), 4)) for side in (noisy, self.clean_index)]
            return (
                f"No ids match between {noisy.name} ({samples[0]}) and {clean.name} ({samples[1]}). "
                "If they are pairs, match them with --pair-map or --pair-pattern."
            )
        if spare := [id for id in self.clean_index.ids() if keys[1](id) not in wanted]:
            warn(f"{len(spare)} utterances of {clean.name} have no noisy side, so go unused: {some(spare)}")
        self._clean, self._keys = self.clean_index, keys
        return None

    def pair_with_tracks(self) -> None:
        """Take the clean side, and the noise, from the tracks of MixedCuts, if there are any."""
        self._from_tracks = self.first.cut is not None and any(each.tracks for each in self.source.peek(LOOK_AHEAD))

    def attach(self, need: Need, source: Source) -> None:
        """Join the noise or the alignments, by id."""
        self._others[need] = self.job.index(source)

    def offers(self) -> frozenset[Need]:
        """What the input seems to have, judged before it is read."""
        entries = self.source.peek(LOOK_AHEAD)
        if self._clean:
            entries += filter(None, (self._clean.get(self._keys[0](entry.id)) for entry in list(entries)))
        labels = (Need.TEXT, Need.SPEAKERS, Need.ENVIRONMENTS)
        offered = {need for need in labels if any(getattr(entry, FIELDS[need]) is not None for entry in entries)}
        if self._clean or self._from_tracks:
            offered.add(Need.PAIRS)
        return with_implied(offered | set(self._others) | ({Need.NOISE} if self._from_tracks else set()))

    def _requests(self, required: frozenset[Need]) -> Iterator[Request]:
        seen, unmatched = set(), []
        for entry in self.source.entries:
            if entry.id in seen:
                yield Request(Entry(entry.id, Unusable("this id is there twice. Remove one."), entry.origin))
                continue
            seen.add(entry.id)
            unlike = isinstance(entry.data, Audio) != self.is_audio and not self._named_frontend
            if unlike and not any(isinstance(each.data, Unusable) for each in (entry, self.first)):
                raise DataError(f"{entry}: of this and {self.first.id}, {UNLIKE}")
            clean = self._clean.get(self._keys[0](entry.id)) if self._clean else None
            if self._clean and clean is None:
                unmatched.append(entry.id)
                self.total.skipped.append((entry.id, f"{entry} has no clean side."))
                continue
            others = {need: index.get(entry.id) for need, index in self._others.items()}
            if self._from_tracks:  # a cut that was left unmixed is its own clean side
                clean = dataclasses.replace(entry, data=entry.tracks[0]) if entry.tracks else entry
                if Need.NOISE in required and entry.tracks:
                    others.setdefault(Need.NOISE, dataclasses.replace(entry, data=entry.tracks[1]))
            self.on_entry(entry)
            aligned = others.get(Need.ALIGNMENTS)
            yield Request(entry, clean, others.get(Need.NOISE), aligned.data.read() if aligned else None)
        if unmatched:
            warn(
                f"{len(unmatched)} utterances of {self.source.name} have no clean side, so go unused: {some(unmatched)}"
            )

    def process(
        self,
        work: Callable[[list[Utterance]], T],
        dim: int | None = None,
        required: Iterable[Need] = (),
        batch_frames: int = 1,
    ) -> Iterator[T]:
        """Load batches on the workers, and yield `work(utterances)` for each, in order."""
        self.dim = dim or self._usual(lambda entry: entry.load(self.frontend).shape[1])
        loader = Loader(self.frontend, self.dim, frozenset(required), self.skip_bad)
        requests = progress(self._requests(loader.required), f"Reading {self.source.name}", "utterances")
        batches = batched(requests, lambda each: each.entry.data.size() if batch_frames > 1 else 1, batch_frames)
        for outcome in self.job.workers.map(functools.partial(loader.run, work), batches):
            self.total.absorb(outcome)
            self.skip(outcome.skipped)
            if outcome.done:
                yield outcome.result
        self._report()

    def skip(self, skipped: list[tuple[str, str]]) -> None:
        self.total.skipped += skipped
        for _, reason in skipped:
            log.warning("Skipped: %s", reason)

    def check_something_done(self, done: int) -> None:
        if not done:
            raise DataError(f"No utterance of {self.source.name} is usable. The first: {self.total.skipped[0][1]}")

    def _report(self) -> None:
        self.check_something_done(self.total.done)
        if self.total.trimmed:
            warn(f"{self.total.trimmed} pairs differed in length by one or two frames, and were trimmed.")
        if self.total.identical == self.total.done:
            warn(f"The two sides are identical in all {self.total.done} pairs. Check the paths and the mixing.")

    def corpus(self, dim: int | None = None, required: Iterable[Need] = (), seed: int = 0) -> Corpus:
        """Read everything once, into scratch shards."""
        shards = tuple(
            self.process(functools.partial(StoredShard.write, self.job.folder()), dim, required, SHARD_FRAMES)
        )
        available = {need for need, count in self.total.met.items() if count == self.total.done}
        for need, count in self.total.met.items():
            if 0 < count < self.total.done:
                log.info("Only %d of %d utterances have %s.", count, self.total.done, need.value)
        return Corpus(
            tuple(filter(None, shards)),
            self.dim,
            with_implied(available),
            seed,
            self.frontend.describe() if self.frontend else None,
            workers=self.job.workers,
            scratch=self.job.scratch,
        )
