"""Methods for a few hundred model calls, on a Gaussian-process surrogate."""
