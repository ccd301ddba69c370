"""Counting errors, and the statistics of the verdict."""
