"""Independent rows or units: t tests, regressions, mixed models and GEE."""
