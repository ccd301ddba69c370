"""Generous bounds that turn a corrupt header or a slip of the finger into a message."""

MAX_DIM = 8192
MAX_CELLS = 1 << 28  # numbers in one matrix: 1 GiB of float32, or nine hours of 80-bin features
MAX_COMPONENTS = 65536
MAX_NESTING = 16
MAX_STAGES = 256
MAX_ID_BYTES = 4096
MAX_VALUE = 1e12  # beyond this, squares and their sums leave float32
MIN_RATE, MAX_RATE = 1000, 768_000
