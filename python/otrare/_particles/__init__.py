"""Moving particles, their importance-sampling finish, and their tail curves."""
