"""What bad microphones, lines and codecs do to (N, L) samples, where L is a multiple of 320.

Each kind of damage has wide ranges, and they combine at random. None is the benchmark's muffled microphone or its
radio: there is no Butterworth filter, no tanh and no real codec. What gets through keeps its level, since nothing
could tell the network what that had been.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor, fft
from torch.nn import functional

from .dice import Dice
from .filters import amplitude, coloured, hertz_of, rms, sloped, unit

#: The samples in a packet of 20 ms.
PACKET = 320


def damaged(samples: Tensor, dice: Dice) -> Tensor:
    for share, damage in DAMAGE:
        samples = dice.sometimes(share, damage, samples)
    return samples


def muffled(samples: Tensor, dice: Dice) -> Tensor:
    """From a pocket to a wall."""
    corner, slope = dice.log_uniform(len(samples), 300, 4000), dice.log_uniform(len(samples), 4, 30)
    return fft.irfft(sloped(fft.rfft(samples), corner, slope, dice))


def resonant(samples: Tensor, dice: Dice) -> Tensor:
    """A peak or a dip of up to 15 dB, as a small case or a horn gives."""
    count, spectra = len(samples), fft.rfft(samples)
    octaves = hertz_of(spectra).log2() - dice.log_uniform(count, 200, 6000).log2()
    bell = torch.exp(-(octaves / dice.log_uniform(count, 0.1, 0.8)).square())
    return fft.irfft(spectra * amplitude(dice.uniform(count, -15, 15) * bell))


def narrowed(samples: Tensor, dice: Dice) -> Tensor:
    """From an intercom, through a telephone, to a wide-band call."""
    count = len(samples)
    spectra = sloped(fft.rfft(samples), dice.log_uniform(count, 80, 700), -dice.log_uniform(count, 6, 48), dice)
    return fft.irfft(sloped(spectra, dice.log_uniform(count, 2200, 7000), dice.log_uniform(count, 12, 500), dice))


def clipped(samples: Tensor, dice: Dice) -> Tensor:
    """x / (1 + |x|ᵖ)^(1/p), which is gentle at p = 1 and hard at p = 12. The two signs have different limits."""
    count = len(samples)
    driven = unit(samples) * dice.log_uniform(count, 0.2, 5)
    sizes = driven.abs() * torch.where(driven > 0, dice.log_uniform(count, 0.7, 1.4), 1)
    hardness = dice.log_uniform(count, 1, 12)
    return unit(driven * torch.exp(-functional.softplus(hardness * sizes.log()) / hardness)) * rms(samples)


def hissing(samples: Tensor, dice: Dice) -> Tensor:
    """The electronics' own noise, which covers what a filter has left faint."""
    hiss = fft.irfft(coloured(fft.rfft(dice.normal(*samples.shape)), 0.6, dice))
    return samples + unit(hiss) * rms(samples) * amplitude(dice.uniform(len(samples), -65, -20))


def companded(samples: Tensor, dice: Dice) -> Tensor:
    """Rounded to between 4 and 8 bits, on a scale between a nearly linear one and μ-law."""
    mu, steps = dice.log_uniform(len(samples), 5, 255), dice.log_uniform(len(samples), 8, 128)
    unit_of_scale = (samples.abs().amax(1, keepdim=True) + 1e-9) / mu
    step = mu.log1p() / steps
    return samples.sign() * unit_of_scale * torch.expm1(((samples.abs() / unit_of_scale).log1p() / step).round() * step)


def starved(samples: Tensor, dice: Dice) -> Tensor:
    """A transform codec with too few bits: each frame's spectrum is rounded, and its weak parts become holes."""
    coarseness, tracking = dice.log_uniform(len(samples), 0.3, 2), dice.uniform(len(samples), 0.6, 1)

    def rounded(spectra: Tensor, envelope: Tensor) -> Tensor:
        level = envelope.mean(2, keepdim=True)
        step = coarseness[..., None] * level * (envelope / level) ** tracking[..., None]
        return torch.view_as_complex(torch.view_as_real(spectra / step).round()) * step

    return _frame_by_frame(rounded, samples, dice)


def roughened(samples: Tensor, dice: Dice) -> Tensor:
    """A speech codec, which keeps each frame's envelope and replaces a share of its detail with noise."""
    share = dice.log_uniform(len(samples), 0.02, 0.6)[..., None]

    def noisy(spectra: Tensor, envelope: Tensor) -> Tensor:
        noise = torch.view_as_complex(dice.normal(*spectra.shape, 2))  # of twice the power: overlapping halves it
        return (1 - share).sqrt() * spectra + share.sqrt() * envelope * noise

    return _frame_by_frame(noisy, samples, dice)


def interrupted(samples: Tensor, dice: Dice) -> Tensor:
    """Up to a tenth of the packets are lost, and a faint copy of the one before stands in."""
    count, packets = len(samples), samples.unflatten(1, (-1, PACKET))
    is_lost = dice.uniform(count * packets.shape[1]).view(count, -1) < dice.uniform(count, 0.01, 0.1)
    return torch.where(
        is_lost[..., None], packets.roll(1, 1) * dice.uniform(count, 0, 0.7)[..., None], packets
    ).flatten(1)


def _frame_by_frame(change: Callable[[Tensor, Tensor], Tensor], samples: Tensor, dice: Dice) -> Tensor:
    """`change` gets the (N, T, F) spectra of half-overlapping frames, and their smoothed magnitudes."""
    hop = PACKET // int(dice.host.choice([1, 2, 4]))
    window = torch.sin(math.pi / (2 * hop) * (torch.arange(2 * hop, device=dice.device) + 0.5))
    halves = samples.unflatten(1, (-1, hop))
    spectra = fft.rfft(torch.cat([halves, halves.roll(-1, 1)], 2) * window)
    envelope = functional.avg_pool1d(spectra.abs().square(), 9, 1, 4).sqrt() + 1e-9
    first, second = (fft.irfft(change(spectra, envelope)) * window).chunk(2, 2)
    return (first + second.roll(1, 1)).flatten(1)


#: In the order of a signal's way, each with the share of the bad channels that have it.
DAMAGE = (
    (0.35, muffled),
    (0.25, resonant),
    (0.3, narrowed),
    (0.45, clipped),
    (0.5, hissing),
    (0.12, companded),
    (0.2, starved),
    (0.25, roughened),
    (0.08, interrupted),
    (0.35, narrowed),
)
