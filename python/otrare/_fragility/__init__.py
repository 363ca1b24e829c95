"""Fragility curves: the probability of failure against the level of one input."""
