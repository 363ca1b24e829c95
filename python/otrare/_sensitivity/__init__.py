"""Sensitivity of a failure probability, from a finished run and without new model calls."""
