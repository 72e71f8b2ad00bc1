"""Power and sample size by simulation. This layer knows the protocol, and no model."""
