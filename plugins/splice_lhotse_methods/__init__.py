"""The built-in methods. They register as any other plugin does, and import only what one may."""

from splice_lhotse.plugin import hookimpl

from .auto import Auto
from .denoising.builtin import Builtin
from .denoising.stage import Denoise
from .mappings.context_splice import ContextSplice
from .mappings.m_splice import MSplice
from .mappings.mmi_splice import MMISplice
from .mappings.nonstereo_splice import NonstereoSplice
from .mappings.splice import Splice
from .networks.adapter import Adapter
from .networks.gain import Gain
from .networks.neural import Neural
from .noise.simple import Leading, TrueNoise
from .noise.tracker import Recursive
from .normalisers.cmvn import CGN, CMN, MVN
from .normalisers.heq import HEQ
from .wrappers.bias_adapt import BiasAdapt
from .wrappers.blend import Blend
from .wrappers.gate import Gate
from .wrappers.mllr import MLLR
from .wrappers.nmn import NMN
from .wrappers.p_splice import PSplice
from .wrappers.per_environment import PerEnvironment
from .wrappers.self_taught import SelfTaught
from .wrappers.smooth import Smooth


@hookimpl
def splice_lhotse_stages() -> list[type]:
    normalisers = [CMN, MVN, HEQ, CGN]
    mappings = [Splice, MSplice, NonstereoSplice, MMISplice, ContextSplice, Neural, Gain]
    wrappers = [PerEnvironment, Smooth, NMN, MLLR, BiasAdapt, PSplice, SelfTaught, Blend, Gate, Adapter, Auto]
    return [Denoise, *normalisers, *mappings, *wrappers]


@hookimpl
def splice_lhotse_noise_estimators() -> list[type]:
    return [Leading, Recursive, TrueNoise]


@hookimpl
def splice_lhotse_denoisers() -> list[type]:
    return [Builtin]
