"""One series with AR(1) noise: N-of-1 trials and interrupted time series."""
