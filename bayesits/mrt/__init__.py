"""Micro-randomized trials with a binary outcome."""
