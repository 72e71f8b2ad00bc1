"""Kernels for noise that is AR(1) plus a random walk in the level and another in the slope."""
