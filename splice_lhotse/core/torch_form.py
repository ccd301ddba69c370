"""The torch form of a stage: on a padded batch, and step by step with explicit state."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..numerics import Array
from .streams import LateStream


def full_precision(like: Tensor) -> AbstractContextManager[object]:
    """Turns off a caller's autocast on that tensor's device. Log energies are too large for half precision."""
    return torch.autocast(like.device.type, enabled=False) if like.device.type in ("cpu", "cuda") else nullcontext()


class Memory:
    """The earlier frames that a module needs from chunk to chunk. They are all zero before the first.

    A step asks for its histories in the same order every time, so `kept` is the next step's `stored`.
    """

    def __init__(self, stored: Sequence[Tensor] = ()) -> None:
        self._stored = iter(stored)
        self.kept: list[Tensor] = []

    def extended(self, values: Tensor, frames: int) -> Tensor:
        """(N, T, ...) -> (N, frames + T, ...): the values, after the ones that came before them."""
        if not frames:
            return values
        if (history := next(self._stored, None)) is None:
            history = values.new_zeros(values.shape[0], frames, *values.shape[2:])
        both = torch.cat([history, values], 1)
        self.kept.append(both[:, -frames:])
        return both

    def delayed(self, values: Tensor, frames: int) -> Tensor:
        """(N, T, ...) -> (N, T, ...): the values of that many frames ago."""
        return self.extended(values, frames)[:, :-frames] if frames else values

    def summed(self, values: Tensor, frames: int) -> Tensor:
        """(N, T, D) -> (N, T, D): the sum of each frame and the `frames` − 1 before it."""
        totals = self.extended(values, frames).cumsum(1)
        return totals[:, frames:] - totals[:, :-frames]


class PreciseModule(nn.Module):
    """Stays in float32 when a parent is cast to half precision, which is too coarse for log energies."""

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> "PreciseModule":
        def unless_halved(tensor: Tensor) -> Tensor:
            result = fn(tensor)
            return tensor.to(result.device) if result.dtype in (torch.float16, torch.bfloat16) else result

        super()._apply(unless_halved, recurse)
        return self


class StageModule(PreciseModule):
    """A fitted stage on a batch. Define `whole`, or for one that can stream, `delay` and `step`.

    Features are (N, T, D). `valid` is (N, T, 1): 1 for a real frame, and 0 for padding, which must have no effect.
    """

    #: How many frames late `step` answers. None if the module needs whole utterances.
    delay: int | None = None
    #: `step` takes a multiple of this many frames.
    stride: int = 1

    def forward(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        """(N, T, D) and (N,) lengths -> (N, T, D). Frames beyond an utterance's length stay as they are."""
        is_real = torch.ones_like(features[..., :1], dtype=torch.bool)
        if lengths is not None:
            frames = torch.arange(features.shape[1], device=features.device)
            is_real = (frames < torch.as_tensor(lengths, device=features.device)[:, None])[..., None]
        owned = (tensor.dtype for tensor in (*self.parameters(), *self.buffers()) if tensor.is_floating_point())
        dtype = next(owned, torch.promote_types(features.dtype, torch.float32))
        with full_precision(features):
            result = self.whole(torch.where(is_real, features, 0).to(dtype), is_real.to(dtype))
        return torch.where(is_real, result.to(features.dtype), features)

    def whole(self, features: Tensor, valid: Tensor) -> Tensor:
        """The output for whole utterances, each of which starts at the first frame."""
        if not self.delay and self.stride == 1:
            return self.step(features, valid, Memory())
        delay, frames = self.delay or 0, features.shape[1]
        needed = (frames + delay + self.stride - 1) // self.stride * self.stride
        features, valid = (
            functional.pad(tensor, (0, 0, 0, delay + self.stride))[:, :needed] for tensor in (features, valid)
        )
        return self.step(features, valid, Memory())[:, delay : delay + frames]

    def step(self, features: Tensor, valid: Tensor, memory: Memory) -> Tensor:
        """The output for the frames that came `delay` frames before these."""
        raise NotImplementedError


class ModuleChain(StageModule):
    """Each module feeds the next."""

    def __init__(self, modules: Sequence[StageModule]) -> None:
        super().__init__()
        self.stages = nn.ModuleList(modules)
        self._links = tuple(modules)
        late = [module for module in modules if module.delay or module.stride > 1]
        # A second late module would meet the first one's delay as frames before the start of the utterance.
        if len(late) <= 1 and all(module.delay is not None for module in modules):
            self.delay, self.stride = (late[0].delay, late[0].stride) if late else (0, 1)

    def whole(self, features: Tensor, valid: Tensor) -> Tensor:
        for module in self._links:
            features = module.whole(features, valid)
        return features

    def step(self, features: Tensor, valid: Tensor, memory: Memory) -> Tensor:
        for module in self._links:
            features = module.step(features, valid, memory)
            if module is not self._links[-1]:
                valid = memory.delayed(valid, module.delay or 0)
        return features


class ModuleStream(LateStream):
    """Streams NumPy frames through a module on the CPU. It holds back up to delay + stride − 1 of them."""

    def __init__(self, module: StageModule) -> None:
        super().__init__(module.delay or 0, module.stride)
        self.module = module
        self._state: list[Tensor] = []

    def step(self, features: Array, valid: Array) -> Array:
        block, memory = torch.tensor(features[None]), Memory(self._state)
        with torch.inference_mode(), full_precision(block):
            output = self.module.step(block, torch.tensor(valid[None]), memory)[0].numpy()
        self._state = memory.kept
        return output
