"""Utterances, corpora, stages, pipelines and models. Nothing here knows a method or a feature format."""
