"""Mappings that are neural networks, and the fresh mixtures that they train on."""
