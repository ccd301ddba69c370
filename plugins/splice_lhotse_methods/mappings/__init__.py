"""The SPLICE family: piecewise-linear maps from noisy features to clean ones."""
