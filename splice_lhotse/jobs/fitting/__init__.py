"""The `fit` job: its steps in fit.py, and each step's work beside it."""
