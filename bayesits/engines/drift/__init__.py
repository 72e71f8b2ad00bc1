"""One series with drifting noise, without MCMC: its posterior, its REML fit and its bootstrap."""
