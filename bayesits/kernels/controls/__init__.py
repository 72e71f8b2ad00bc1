"""Kernels of a counterfactual from control series."""
