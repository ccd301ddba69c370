"""Stages that transform the noisy and the clean side alike."""
