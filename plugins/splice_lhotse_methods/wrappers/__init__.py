"""Stages that hold an inner pipeline."""
