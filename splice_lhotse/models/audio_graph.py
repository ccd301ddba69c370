"""A model from samples to samples in torch, for export: the features, the model's gains, and the resynthesis."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..audio.resynthesis import OVERLAP
from ..audio.torch_resynthesis import Resynthesis
from ..core.pipeline import Pipeline
from ..core.stage import Normaliser
from ..core.torch_form import Memory, StageModule
from ..errors import PipelineError
from ..features.layout import TINY_ENERGY
from ..features.torch_extraction import TorchExtractor
from .feature_stream import shortest
from .sound import Resynthesiser


class _AudioGraph(nn.Module):
    to_bands: Tensor

    def __init__(self, module: StageModule, resynthesiser: Resynthesiser) -> None:
        super().__init__()
        self.module, self.layout = module, resynthesiser.layout
        self.rate = round(resynthesiser.filterbank.rate)
        self.extractor = TorchExtractor.of(resynthesiser.frontend)
        self.resynthesis = Resynthesis(resynthesiser.filterbank, self.rate)
        self.hop, self.lead = self.resynthesis.windows.hop, self.resynthesis.windows.lead
        self.register_buffer("to_bands", torch.tensor(self.layout.inverse[self.layout.is_band].T.copy()))

    def log_gains(self, before: Tensor, after: Tensor) -> Tensor:
        """(B, T, D) features twice -> (B, T, bands)."""
        if not self.layout.logarithmic:
            before, after = (side.clamp(min=TINY_ENERGY).log() for side in (before, after))
        return (after - before) @ self.to_bands


class WholeAudio(_AudioGraph):
    def __init__(self, pipeline: Pipeline, resynthesiser: Resynthesiser) -> None:
        super().__init__(pipeline.to_module(), resynthesiser)
        self.normalisers = None if pipeline.keeps_level() else _normalisers(pipeline).to_module()
        self.shortest = shortest(resynthesiser.filterbank, self.rate)

    def forward(self, samples: Tensor, lengths: Tensor | None = None) -> Tensor:
        """(B, N) and (B,) lengths -> (B, N). What lies beyond a length stays as it is."""
        extractor, padded = self.extractor, functional.pad(samples, (0, 1))  # so that even no samples make a frame
        stop = torch.ones_like(padded[:, :1]).long() * samples.shape[1] if lengths is None else lengths[:, None]
        places = torch.arange(samples.shape[1] // self.hop + extractor.overlap) * self.hop + extractor.first
        features = extractor(padded, places, torch.zeros_like(stop), stop)
        counts = (stop + self.hop - extractor.needed) // self.hop * (stop >= self.shortest)
        frames = torch.arange(features.shape[1])
        log_gains = self.log_gains(features, self._outputs(features, counts[:, 0], (frames < counts)[..., None]))
        held = torch.minimum(frames, counts - 1).clamp(min=0)  # the last real frame's gains go on to the end
        log_gains = log_gains.gather(1, held[..., None].expand_as(log_gains))
        return self.resynthesis(samples, log_gains, lengths)

    def _outputs(self, features: Tensor, counts: Tensor, is_real: Tensor) -> Tensor:
        """As in `Resynthesiser.log_gains_of`, what a normaliser removes from clean speech too is put back."""
        outputs = self.module(features, counts)
        if self.normalisers is None:
            return outputs
        normalised = self.normalisers(features, counts)
        return features + _deviation(features, is_real) / _deviation(normalised, is_real) * (outputs - normalised)


def _normalisers(pipeline: Pipeline) -> Pipeline:
    stages = list(pipeline._working_stages())
    if Pipeline([stage for stage in stages if not isinstance(stage, Normaliser)]).normalises():
        raise PipelineError("A graph of audio cannot undo a normaliser inside a wrapper. Fit with it outside.")
    return Pipeline([stage for stage in stages if isinstance(stage, Normaliser)])


def _deviation(features: Tensor, is_real: Tensor) -> Tensor:
    weights = is_real.float() / is_real.float().sum(1, keepdim=True).clamp(min=1)
    mean = (weights * features).sum(1, keepdim=True)
    return (weights * (features - mean).square()).sum(1, keepdim=True).sqrt() + 1e-6


class AudioStep(_AudioGraph):
    """One chunk of a stream. It holds a multiple of `stride` samples, and the output comes `delay` samples late."""

    def __init__(self, module: StageModule, resynthesiser: Resynthesiser) -> None:
        super().__init__(module, resynthesiser)
        extractor, windows = self.extractor, self.resynthesis.windows
        #: A frame is made this many hops after its own, when all its samples are there, and in step with the module.
        self.wait = module.stride * math.ceil(((extractor.first + extractor.length) / self.hop - 1) / module.stride)
        #: Window w takes the gains of frame w − `behind`.
        self.behind = -int(windows.nearest_frames(torch.zeros(1).double()))
        self.stride = module.stride * self.hop
        self.delay = (self.wait + (module.delay or 0)) * self.hop + self.lead

    def forward(self, samples: Tensor, lengths: Tensor, *state: Tensor) -> tuple[Tensor, ...]:
        """(B, N) samples, of which (B,) are real, and the state -> (B, N), and the next state."""
        memory = Memory(state)
        is_real = torch.arange(samples.shape[1]) < lengths[:, None]
        history = max(self.delay, self.wait * self.hop - self.extractor.first)
        heard, real = (memory.extended(part, history) for part in (torch.where(is_real, samples, 0), is_real.float()))
        log_gains = self._window_gains(*self._frame_gains(heard, real, history, memory), memory)

        def late(signal: Tensor, delay: int) -> Tensor:
            return signal[:, history - delay : -delay or None]

        newest = self.delay - (OVERLAP - 1) * self.hop  # a window's last hop is that much newer than its first
        hops = self.resynthesis.without_offset(late(heard, newest), late(real, newest), memory)
        change = self.resynthesis.change(
            memory.extended(hops, 2 * (OVERLAP - 1)), memory.extended(log_gains, OVERLAP - 1)
        )
        return late(heard, self.delay) + change * late(real, self.delay), *memory.kept

    def _frame_gains(self, heard: Tensor, real: Tensor, history: int, memory: Memory) -> tuple[Tensor, Tensor]:
        """(B, history + N) samples -> (B, T, bands) gains for the frames that are ready, and (B, T, 1) `valid`."""
        extractor, count = self.extractor, (heard.shape[1] - history) // self.hop
        places = torch.arange(count + extractor.overlap - 1) * self.hop + (history - self.wait * self.hop)
        own = places[:count]
        valid = (real.index_select(1, own) * real.index_select(1, own + (extractor.needed - 1)))[..., None]
        features = extractor(heard, places + extractor.first, *_extent(real)) * valid
        started = _FromTheStart(memory, memory.delayed(torch.ones_like(valid), self.wait))
        outputs = self.module.step(features, valid, started)
        before, valid = (memory.delayed(tensor, self.module.delay or 0) for tensor in (features, valid))
        return torch.where(valid > 0, self.log_gains(before, outputs), 0), valid

    def _window_gains(self, log_gains: Tensor, valid: Tensor, memory: Memory) -> Tensor:
        """The windows before the first frame and after the last take the gains of those."""
        beyond = self.extractor.overlap + OVERLAP + 1
        frames = torch.arange(log_gains.shape[1]) + beyond
        start, stop = _extent(memory.extended(valid[..., 0], self.behind + beyond))
        frames = torch.maximum(torch.minimum(frames, stop - 1), start)
        return memory.extended(log_gains, self.behind + beyond).gather(1, frames[..., None].expand_as(log_gains))


def _extent(real: Tensor) -> tuple[Tensor, Tensor]:
    """(B, N) with one run of ones -> (B, 1) twice: where that starts and stops."""
    start = real.argmax(1, keepdim=True)
    return start, start + real.sum(1, keepdim=True).long()


class _FromTheStart(Memory):
    """A module's first frames here come from before the recording. Its memory of them must stay zero."""

    def __init__(self, memory: Memory, started: Tensor) -> None:
        self.memory, self.started = memory, started

    def extended(self, values: Tensor, frames: int) -> Tensor:
        started = self.started[:, :: int(self.started.shape[1]) // int(values.shape[1])]
        return self.memory.extended(values * started[(..., *[None] * (values.ndim - 3))], frames)
