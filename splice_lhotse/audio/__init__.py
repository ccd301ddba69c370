"""Waveforms: reading, resampling and mixing. Nothing here imports Lhotse."""
