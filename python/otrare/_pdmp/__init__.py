"""Dynamic systems as piecewise deterministic Markov processes (PDMPs)."""
