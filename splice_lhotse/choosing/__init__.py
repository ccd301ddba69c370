"""Choosing among candidate models, with the recogniser as the judge."""
