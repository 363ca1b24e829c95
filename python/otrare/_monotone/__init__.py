"""Certain bounds for models that rise or fall with each input."""
