"""The adapters for Lhotse recipes. Importing this package registers `CompensatedExtractor` for YAML configs."""

from .audio_transform import CompensateAudio
from .extractor import CompensatedExtractor
from .transform import Compensate

__all__ = ["Compensate", "CompensateAudio", "CompensatedExtractor"]
