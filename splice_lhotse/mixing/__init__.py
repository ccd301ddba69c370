"""Making noisy speech that stays sample-aligned with the clean."""
