"""Helpers that several families share. No stage lives here."""
