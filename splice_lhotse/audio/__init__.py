"""Waveforms: reading and mixing. Nothing here imports Lhotse."""
