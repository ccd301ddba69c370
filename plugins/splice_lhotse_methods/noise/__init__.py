"""Noise estimators, for `nmn`."""
