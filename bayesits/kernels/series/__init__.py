"""Regression with AR(1) noise, for normal outcomes and under a link."""
