"""Waveforms: reading, writing and resynthesis. Nothing here imports Lhotse."""
