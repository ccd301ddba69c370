"""A step on the audio, before its features are made."""
