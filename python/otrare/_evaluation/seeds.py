"""The seeds of a model that draws random numbers. Where points are run or stored, a seed is one more, last, column."""

import re

import numpy as np

from .._problem import Array, Problem

SEED = "seed"  # the name of its placeholder
SEEDS = 2**31  # all fit in the integers of Fortran
MARK = ".seeded"  # ends the name of a command that has the placeholder


def takes_seeds(problem: Problem) -> bool:
    pattern = re.compile(rf"name=command_\w+\.wiring_\w+{re.escape(MARK)}")
    return any(pattern.search(repr(model.getEvaluation())) for model in problem.models)


def seeds_of(study: list[int], ranks: Array) -> Array:
    """Those of some calls of a study. Each step can be undone, so no two calls share one.

    They are scrambled, since a simple generator gives related streams for seeds in a row.
    """
    seeds = (ranks.astype(np.int64) + np.random.default_rng(study).integers(SEEDS)) % SEEDS
    for odd in (0x2C1B3C6D, 0x297A2D39):
        seeds = (seeds ^ seeds >> 15) * odd % SEEDS
    return seeds ^ seeds >> 15


def seed_bytes(seed: int | None) -> bytes:
    """What follows the inputs in the key of a run."""
    return b"" if seed is None else np.array(seed, "<f8").tobytes()
