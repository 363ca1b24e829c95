"""Stores the journals of unions on one solver: python write_unions.py FOLDER, with a release installed."""

import lzma
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import openturns as ot

import otrare

NAMES = ("marginals", "criteria", "rebuilt")
CALLS = 120


def outputs(x):
    return np.column_stack([x[:, 0], x[:, 1], x.sum(axis=1) / 2])


def union(name, runs):
    """The solver appends its points to ``runs``."""
    session = (each for each in ())  # not even dill pickles a generator

    def build(held):
        def solve(x):
            held["runs"].extend(np.array(x))
            return outputs(np.array(x))

        return ot.PythonFunction(2, 3, func_sample=solve)

    solver = build({"runs": runs, "session": session})
    members = {
        "marginals": [solver.getMarginal(k) for k in range(3)],
        "criteria": [ot.ComposedFunction(ot.SymbolicFunction(list("abc"), [each]), solver) for each in "abc"],
        "rebuilt": [build({"runs": runs}).getMarginal(k) for k in range(3)],
    }[name]
    x = ot.RandomVector(ot.Normal(2))
    return ot.UnionEvent([ot.ThresholdEvent(ot.CompositeRandomVector(f, x), ot.Greater(), 3.0) for f in members])


def study(name, runs, path):
    algorithm = otrare.MovingParticles(union(name, runs))
    algorithm.setJournal(path, "union", batched=True)
    algorithm.setSeed(1)
    algorithm.setMaximumCallsNumber(CALLS)
    return algorithm


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        for name in NAMES:
            path = Path(scratch, f"union-{name}.journal")
            study(name, [], path).run()
            print(name, otrare.Journal(path).getOutputSample().getDimension(), "columns")
            Path(sys.argv[1], f"{path.name}.xz").write_bytes(lzma.compress(path.read_bytes()))
