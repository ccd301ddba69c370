"""The recognisers' encoders through which the network is trained. Each hears the change in its own kind of input."""

import shutil
from collections.abc import Iterable
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn import functional

from splice_lhotse.audio.torch_resynthesis import Resynthesis
from splice_lhotse.features.layout import KALDI_FLOOR
from splice_lhotse_methods.common.torch_parts import Constants
from splice_lhotse_methods.networks.losses.teacher import Teacher
from splice_lhotse_recognisers.hf.loading import quietly
from splice_lhotse_recognisers.whisper_encoder import WhisperEncoder

from .bank import RATE
from .features import OWN, WHISPER, Features, Guest, whispers_scale
from .pack import save
from .transducer import TransducerTeacher

#: The transformers keep only their first layers. Two of Whisper's teach as well as all four, in half the time.
LAYERS = 2
WHISPER_BASE_WIDTH = 512


class Ear(nn.Module):
    """(N, L) samples and an (N, L / 160, 80) change of their log energies -> what a recogniser's encoder takes."""

    #: Of its teacher's distance, beside the spectral loss. The Zipformer's gradients are by far the noisiest, and
    #: with more weight they drown the rest.
    weight: float

    @staticmethod
    def teacher(folder: Path, device: torch.device, dtype: torch.dtype) -> Teacher:
        """From the pack."""
        raise NotImplementedError


class ZipformerEar(Ear):
    weight = 0.075

    def __init__(self) -> None:
        super().__init__()
        self.features = Features()

    def forward(self, samples: Tensor, change: Tensor) -> Tensor:
        return (self.features.fbank(samples) + change).clamp(min=KALDI_FLOOR)

    @staticmethod
    def teacher(folder: Path, device: torch.device, dtype: torch.dtype) -> Teacher:
        return TransducerTeacher(folder, device, dtype)


class WhisperEar(Ear):
    weight = 0.375

    def __init__(self) -> None:
        super().__init__()
        self.guest, self.fixed = Guest(WHISPER), Constants(onto=OWN.onto(WHISPER))

    def forward(self, samples: Tensor, change: Tensor) -> Tensor:
        return whispers_scale(self.guest.energies(samples) + change @ self.fixed.onto)

    @staticmethod
    def teacher(folder: Path, device: torch.device, dtype: torch.dtype) -> Teacher:
        stored = torch.load(folder / "encoder.pt", weights_only=True)
        encoder = WhisperEncoder(*stored["sizes"])
        encoder.load_state_dict(stored["weights"])
        return Teacher(encoder, device, dtype)


class Wav2Vec2Ear(Ear):
    """It hears the audio that the product would write."""

    weight = 0.05

    def __init__(self) -> None:
        super().__init__()
        self.resynthesis = Resynthesis(OWN, RATE)

    def forward(self, samples: Tensor, change: Tensor) -> Tensor:
        with samples.device:  # or its table of frames would be made on the host, and waited for
            heard = self.resynthesis(samples, change)
        return functional.layer_norm(heard, heard.shape[1:], eps=1e-7)

    @staticmethod
    def teacher(folder: Path, device: torch.device, dtype: torch.dtype) -> Teacher:
        from transformers import AutoModel

        return Teacher(AutoModel.from_pretrained(folder), device, dtype)


EARS: dict[str, type[Ear]] = {"zipformer": ZipformerEar, "whisper": WhisperEar, "wav2vec2": Wav2Vec2Ear}


class Teachers:
    def __init__(self, names: Iterable[str], pack: Path, device: torch.device, dtype: torch.dtype) -> None:
        if missing := [name for name in names if not (pack / name).is_dir()]:
            raise SystemExit(f"{pack} lacks the teacher {missing[0]}. Copy it there, or add it with `run.py pack`.")
        self.ears = {name: EARS[name]().to(device) for name in names}
        self.teachers = {name: EARS[name].teacher(pack / name, device, dtype) for name in names}

    def compile(self) -> None:
        """That halves the Zipformer's time on a CPU, after some minutes of compiling. The others gain nothing."""
        if "zipformer" in self.teachers:
            self.teachers["zipformer"].module.compile(dynamic=False)

    def distance(self, name: str, noisy: Tensor, change: Tensor, clean: Tensor) -> Tensor:
        """How far that teacher's output for the changed samples is from its output for the clean ones, weighted."""
        ear = self.ears[name]
        return ear.weight * self.teachers[name](ear(noisy, change), ear(clean, torch.zeros_like(change)))


def pack_zipformer(export: Path, pack: Path) -> None:
    (pack / "zipformer").mkdir(parents=True, exist_ok=True)
    for part in ("encoder.onnx", "decoder.onnx", "joiner.onnx"):
        shutil.copyfile(export / part, pack / "zipformer" / part)


def pack_whisper(encoder: WhisperEncoder, pack: Path) -> None:
    positions, width = encoder.positions.shape
    if width == WHISPER_BASE_WIDTH or encoder.conv1.in_channels != WHISPER.count:
        raise SystemExit("The teacher must take 80 bands, and Whisper base is kept as a stranger. Name Whisper tiny.")
    del encoder.layers[LAYERS:]
    sizes = (WHISPER.count, width, encoder.layers[0].heads, LAYERS, positions)
    save({"sizes": sizes, "weights": encoder.half().state_dict()}, pack / "whisper" / "encoder.pt")


def pack_wav2vec2(name: str, pack: Path) -> None:
    from transformers import AutoModel

    with quietly():  # it would list every layer that is left out
        AutoModel.from_pretrained(name, num_hidden_layers=LAYERS).half().save_pretrained(pack / "wav2vec2")
