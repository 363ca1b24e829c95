"""What every method family stands on: problem, model evaluation, algorithm, result, graphs."""
