"""What plugins subclass: stages and noise estimators. A stage that holds a pipeline is in pipeline.py."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, runtime_checkable

from ..features.layout import Layout
from ..numerics import Array, DiagGMM
from ..parallel.corpus import Corpus
from ..utterances.utterance import Need, Utterance
from .streams import Stream

if TYPE_CHECKING:
    from .torch_form import StageModule

#: What fitting learned: arrays, numbers, strings and None, in any nesting of dicts and lists.
State = dict[str, Any]


@dataclass
class Component(ABC):
    """Something that pipeline text can name. Its dataclass fields are its options, its docstring its help."""

    name: ClassVar[str]
    role: ClassVar[str]
    kind: ClassVar[str]

    def needs(self) -> set[Need]:
        """What `fit` must be given. This is checked before any work starts."""
        return set()

    def fit(self, corpus: Corpus) -> None:  # noqa: B027
        """Learn from the corpus."""

    def state(self) -> State:
        """Everything that `fit` learned."""
        return {}

    def restore(self, state: State) -> None:  # noqa: B027
        """Take back what `state` returned."""


@dataclass
class NoiseEstimator(Component):
    role = "noise estimator"
    kind = "noise estimator"

    @abstractmethod
    def estimate(self, utterance: Utterance) -> Array:
        """The noise in feature space: (D,) for the whole utterance, or (T, D)."""


@dataclass
class Stage(Component):
    role = "stage"

    @abstractmethod
    def apply(self, utterance: Utterance) -> Array:
        """Map `utterance.features`, (T, D) and read-only, to a (T, D) matrix, without changing the stage."""

    def apply_clean(self, utterance: Utterance) -> Array:
        """The clean side, in the space of this stage's output."""
        return utterance.target

    def learns(self) -> bool:
        """Whether `fit` reads the corpus. If not, the host saves itself the work of preparing one."""
        return type(self).fit is not Component.fit

    def adapts(self) -> bool:
        """Whether the stage needs statistics of a group of utterances at run time; see `adapt`."""
        return False

    def adapt(self, corpus: Corpus) -> "Stage":
        """A copy that has seen the whole input. `apply` must also work without this, on a lone utterance."""
        return self


@dataclass
class Normaliser(Stage):
    """Transforms the noisy and the clean side, each on its own."""

    kind = "normaliser"

    def apply_clean(self, utterance: Utterance) -> Array:
        return self.apply(utterance.clean_side())

    def keeps_level(self) -> bool:
        """Whether its output is still at the level and on the scale of real speech, and so could be played."""
        return False


@dataclass
class Mapping(Stage):
    """Learns noisy → clean. Its output lies in the space of its clean side."""

    kind = "mapping"

    def needs(self) -> set[Need]:
        return {Need.PAIRS}


@runtime_checkable
class HasGMM(Protocol):
    """A stage that models its input with a diagonal GMM."""

    def input_gmm(self) -> DiagGMM:
        """The fitted mixture."""


@runtime_checkable
class HasMovableGMM(HasGMM, Protocol):
    """A mapping whose regions can follow a change in the input."""

    def with_means(self, means: Array) -> Stage:
        """A copy whose components sit at these (K, D) means, and map them to the same clean points."""


@runtime_checkable
class CanStream(Protocol):
    """A stage or a noise estimator that can work on chunks as they come, with the numbers of a whole utterance."""

    def frames_ahead(self) -> int:
        """The most frames that its stream holds back. It is asked before fitting too.

        If its options need a whole utterance, raise PipelineError and say what to write instead.
        """

    def open_stream(self) -> Stream:
        """The state of a new utterance."""


@runtime_checkable
class HasModule(Protocol):
    """A stage with a torch form, which makes it differentiable, and lets it be exported."""

    def to_module(self) -> "StageModule":
        """A module on the CPU that shares nothing with the stage. Raise PipelineError if its options have none."""


@runtime_checkable
class HasLayout(Protocol):
    """A stage that works on the energies of mel bands, and so can serve another front end than its own."""

    def with_layout(self, layout: Layout) -> Stage:
        """A copy for features of that layout. A wrapper does the same with its inner pipeline."""
