"""The demo, and the synthetic speech and noise that it runs on."""
