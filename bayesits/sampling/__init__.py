"""Priors, seeds, the one call of the sampler, and what differs between ArviZ versions."""
