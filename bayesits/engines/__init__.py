"""From the model of a series and its data to draws or estimates, faster than PyMC would be.

Each engine says which models it supports, and is tested against `model.to_pymc`.
"""
