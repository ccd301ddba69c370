"""Other people's denoisers, from (N,) samples to (N,) samples."""

import functools
import runpy
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly


def with_rnnoise(samples: NDArray, rate: int, gain: float = 1) -> NDArray:
    """`gain` sets the level that the network sees."""
    from pyrnnoise import rnnoise

    factor = rnnoise.SAMPLE_RATE // rate
    size = rnnoise.FRAME_SIZE
    state = rnnoise.create()
    wide, delay = resample_poly(samples, factor, 1) * gain * 32767, 2 * size
    frames = np.pad(wide, (0, delay + -len(wide) % size)).clip(-32768, 32767).astype(np.int16)
    denoised = np.concatenate([rnnoise.process_mono_frame(state, frame)[0] for frame in frames.reshape(-1, size)])
    rnnoise.destroy(state)
    return resample_poly(denoised[delay:] / (gain * 32767), 1, factor)[: len(samples)]


def with_gtcrn(samples: NDArray, folder: Path) -> NDArray:
    """At 16 kHz. `folder` is a clone of github.com/Xiaobin-Rong/gtcrn, whose DNS3 weights are used."""
    import torch

    window = torch.hann_window(512).sqrt()
    with torch.inference_mode():
        spectrum = torch.stft(torch.from_numpy(samples), 512, 256, window=window, return_complex=True)
        denoised = _network(folder / "gtcrn.py", "GTCRN")(torch.view_as_real(spectrum)[None])[0]
        return torch.istft(
            torch.view_as_complex(denoised.contiguous()), 512, 256, window=window, length=len(samples)
        ).numpy()


def with_ulunas(samples: NDArray, folder: Path) -> NDArray:
    """At 16 kHz. `folder` is a clone of github.com/Xiaobin-Rong/ul-unas, whose DNS3 weights are used."""
    import torch

    with torch.inference_mode():
        return _network(folder / "ulunas.py", "ULUNAS")(torch.from_numpy(samples)[None])[0].numpy()


@functools.cache
def _network(source: Path, name: str) -> Any:
    import torch

    network = runpy.run_path(str(source))[name]().eval()
    network.load_state_dict(
        torch.load(source.parent / "checkpoints/model_trained_on_dns3.tar", "cpu", weights_only=True)["model"]
    )
    return network
