"""A normal approximation to the latent part of a series, for many values of its noise at once."""
