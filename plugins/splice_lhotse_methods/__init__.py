"""The built-in methods. They register as any other plugin does, and import only what one may."""

from splice_lhotse.plugin import hookimpl

from .auto import Auto
from .bias_adapt import BiasAdapt
from .cmvn import CGN, CMN, MVN
from .context_splice import ContextSplice
from .heq import HEQ
from .m_splice import MSplice
from .mllr import MLLR
from .mmi_splice import MMISplice
from .neural import Neural
from .nmn import NMN, Leading, TrueNoise
from .nonstereo_splice import NonstereoSplice
from .p_splice import PSplice
from .per_environment import PerEnvironment
from .smooth import Smooth
from .splice import Splice
from .tracker import Recursive


@hookimpl
def splice_lhotse_stages() -> list[type]:
    normalisers = [CMN, MVN, HEQ, CGN]
    mappings = [Splice, MSplice, NonstereoSplice, MMISplice, ContextSplice, Neural]
    wrappers = [PerEnvironment, Smooth, NMN, MLLR, BiasAdapt, PSplice, Auto]
    return [*normalisers, *mappings, *wrappers]


@hookimpl
def splice_lhotse_noise_estimators() -> list[type]:
    return [Leading, Recursive, TrueNoise]
