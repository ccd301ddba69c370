"""A re-iterable stream of utterances in shards. Training is `corpus.sum(statistics)`, then an update."""

import dataclasses
import functools
import itertools
import math
import operator
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..files.temporary import scratch_directory
from ..numerics import Array, spans
from ..utterances.utterance import Need, Utterance
from .shards import StoredShard
from .workers import Workers

if TYPE_CHECKING:
    import torch

    from ..core.loss import RecogniserLoss

T = TypeVar("T")
Shard = Callable[[], list[Utterance]]


@dataclasses.dataclass(frozen=True, eq=False)
class Corpus:
    """Functions handed to a corpus may run in other processes: they return results and change nothing."""

    shards: tuple[Shard, ...]
    dim: int
    #: What every utterance has.
    available: frozenset[Need] = frozenset()
    #: The seed for all randomness in fitting.
    seed: int = 0
    #: The front end's settings, if they are known.
    frontend: dict[str, Any] | None = None
    #: Whether a normaliser has been at the features, so that they are no longer log energies or their cepstra.
    normalised: bool = False
    #: Clean speech that has no noisy counterpart.
    unpaired: "Corpus | None" = None
    workers: Workers = dataclasses.field(default_factory=Workers)
    scratch: Path | None = None
    #: The user's pronunciations: for each word, one or more lists of phones.
    lexicon: dict[str, list[list[str]]] | None = None
    #: The user's frozen torch module, whose output a network may learn to keep as it is on clean speech.
    teacher: "torch.nn.Module | None" = None
    #: The recogniser's loss, on features. `available` then has Need.LOSS.
    loss: "RecogniserLoss | None" = None
    #: If the model is to stream, the most frames that it may hold back.
    lookahead: int | None = None
    #: Whether the recogniser is known to remove each speaker's mean.
    per_speaker: bool = False
    #: A denoiser that the user wants tried, such as "sherpa:gtcrn.onnx".
    denoiser: str | None = None
    #: The minutes that a stage which chooses may share among its methods.
    minutes: float = 10.0
    #: The `time.monotonic` by which all training must have ended.
    deadline: float = math.inf
    #: Where `fit_candidate` keeps what it has fitted.
    finished: Path | None = None

    def replace(self, **changes: Any) -> "Corpus":
        """A copy with those fields changed."""
        return dataclasses.replace(self, **changes)

    def __iter__(self) -> Iterator[Utterance]:
        for shard in self.shards:
            yield from shard()

    def __add__(self, other: "Corpus") -> "Corpus":
        return self.replace(shards=self.shards + other.shards)

    @functools.cached_property
    def frames(self) -> int:
        return self.sum(lambda utterances: sum(len(utterance.features) for utterance in utterances)) or 0

    def map(self, function: Callable[[Utterance], Utterance]) -> "Corpus":
        """A view with the function applied to each utterance, anew on every pass."""
        return self.map_shards(lambda utterances: [function(utterance) for utterance in utterances])

    def filter(self, keep: Callable[[Utterance], bool]) -> "Corpus":
        """A view of the utterances for which `keep` is true."""
        return self.map_shards(lambda utterances: [utterance for utterance in utterances if keep(utterance)])

    def map_shards(self, change: Callable[[list[Utterance]], list[Utterance]]) -> "Corpus":
        """Like `map`, for work that is faster on many utterances at once."""
        return self.replace(shards=tuple(functools.partial(_changed, shard, change) for shard in self.shards))

    def clean_side(self) -> "Corpus":
        """The clean speech, paired or not, as the features of a corpus."""
        return (self.unpaired or self).map(Utterance.clean_side).replace(unpaired=None)

    def hold_out(self, share: float, most: int) -> tuple["Corpus", "Corpus"]:
        """Split into the rest and a seeded choice of `share` of the utterances, `most` at the most."""
        ids = self._shuffled_ids()
        held = frozenset(ids[: min(most, int(share * len(ids)))])
        return self.filter(lambda utterance: utterance.id not in held), self.filter(
            lambda utterance: utterance.id in held
        )

    def subset(self, count: int) -> "Corpus":
        """A seeded choice of `count` utterances, or all of them if there are fewer."""
        chosen = frozenset(self._shuffled_ids()[:count])
        return self.filter(lambda utterance: utterance.id in chosen)

    def _shuffled_ids(self) -> list[str]:
        ids = self.sum(lambda utterances: [utterance.id for utterance in utterances]) or []
        return sorted(ids, key=lambda id: (self._draw(id), id))

    def pieces(self, frames: int) -> "Corpus":
        """A view in which no utterance is longer than `frames`. Those that had to be cut lose their transcripts."""
        view = self.map_shards(
            lambda utterances: [piece for utterance in utterances for piece in utterance.pieces(frames)]
        )
        return view.replace(unpaired=self.unpaired and self.unpaired.pieces(frames))

    def _draw(self, id: str) -> int:
        # The multiplication scatters the checksums of ids that differ only in a counter.
        return zlib.crc32(f"{self.seed} {id}".encode()) * 2654435761 % 2**32

    def sum(self, statistics: Callable[[list[Utterance]], T], label: str | None = None) -> T:
        """Add up `statistics(utterances)` over the shards, on the workers. None if the corpus is empty.

        Tuples and dicts add item by item, and everything else by `+`, so lists are joined in order.
        """
        size = math.ceil(len(self.shards) / self.workers.tasks_per_pass)
        groups = [self.shards[span] for span in spans(len(self.shards), max(1, size))]

        def over(shards: Iterable[Shard]) -> Any:
            return _total(statistics(utterances) for shard in shards if (utterances := shard()))

        return _total(self.workers.map(over, groups, label))

    def sample(self, count: int, view: Callable[[Utterance], Array] = operator.attrgetter("features")) -> Array:
        """About `count` rows of `view(utterance)`, drawn evenly from the corpus."""
        share, seed = count / self.frames, self.seed

        def draw(utterances: list[Utterance]) -> list[Array]:
            rng = np.random.default_rng([seed, zlib.crc32(utterances[0].id.encode())])
            frames = np.concatenate([view(utterance) for utterance in utterances])
            return [frames[rng.permutation(len(frames))[: int(np.ceil(share * len(frames)))]]]

        return np.concatenate(self.sum(draw))

    @contextmanager
    def stored(self) -> Iterator["Corpus"]:
        """The same corpus, computed once and kept in scratch files, for work that takes many passes."""
        with ExitStack() as stack:
            unpaired = self.unpaired and stack.enter_context(self.unpaired.stored())
            shards = self.shards
            if not all(isinstance(shard, StoredShard) for shard in shards):
                folder = stack.enter_context(scratch_directory(self.scratch))
                written = self.workers.map(lambda shard: StoredShard.write(folder, shard()), shards)
                shards = tuple(shard for shard in written if shard is not None)
            yield self.replace(shards=shards, unpaired=unpaired)


def _changed(shard: Shard, change: Callable[[list[Utterance]], list[Utterance]]) -> list[Utterance]:
    return change(utterances) if (utterances := shard()) else []


def _total(parts: Iterable[Any]) -> Any:
    return functools.reduce(_add, parts, None)


def _add(left: Any, right: Any) -> Any:
    if left is None or right is None:
        return right if left is None else left
    if isinstance(left, tuple):
        return tuple(itertools.starmap(_add, zip(left, right, strict=True)))
    if isinstance(left, dict):
        return {**left, **{key: _add(left.get(key), value) for key, value in right.items()}}
    return left + right
