"""Methods for a few hundred model calls, on a Gaussian-process surrogate."""

from .regression import as_function
