"""Whole jobs over any source and destination: fit, apply, copy and mix."""
