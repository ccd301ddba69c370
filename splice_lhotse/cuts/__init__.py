"""The Lhotse side. Importing this package registers `CompensatedExtractor` for YAML configs."""

from .extractor import CompensatedExtractor
from .transform import Compensate

__all__ = ["Compensate", "CompensatedExtractor"]
