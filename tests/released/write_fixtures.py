"""Stores what users can store, with the installed otrare: python write_fixtures.py FOLDER.

Run it once at a release that brings a new format or new names. Never rewrite the folder of an earlier release.
"""

import json
import lzma
import os
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import openturns as ot
from observe import observe, signatures

import otrare

NORMAL = ot.Normal(2)
SKEWED = ot.JointDistribution([ot.LogNormal(0.0, 0.3), ot.Gumbel(0.4, 0.0)])
DEPENDENT = ot.JointDistribution([ot.Normal(), ot.Logistic(0.0, 0.5)], ot.ClaytonCopula(1.0))
DISCRETE = ot.JointDistribution([ot.Normal(), ot.Poisson(0.3)])


def formula(text="4 - a - b"):
    return ot.SymbolicFunction(["a", "b"], [text])


def solve(algorithm, budget, **settings):
    for name, value in {"Seed": 1, "MaximumCallsNumber": budget, **settings}.items():
        getattr(algorithm, f"set{name}")(value)
    algorithm.run()
    return algorithm.getResult()


def midway(algorithm):
    """A result taken before the end, when it does not yet hold tens of thousands of points."""
    results = []
    solve(algorithm, 30, ProgressCallback=lambda _: results.append(algorithm.getResult()))
    return results[-2]


def union():
    inputs = ot.RandomVector(NORMAL)
    members = [ot.CompositeRandomVector(formula(text), inputs) for text in ("3 - a", "30 * (3.2 + b)", "9 - b")]
    return ot.UnionEvent([ot.ThresholdEvent(member, ot.Less(), 0.0) for member in members])


def objects():
    ot.RandomGenerator.SetSeed(0)
    plane, cliff = (formula(), NORMAL), (formula("a + b > 4 ? -1 : 1"), NORMAL)
    failing = formula("a < -1.5 ? sqrt(a) : 4 - a - b"), NORMAL
    tank, parallel = otrare.usecases.HoldUpTank().event, otrare.usecases.ParallelSystem().event
    found = {
        "particles": solve(otrare.MovingParticles(*plane), 1500),
        "plain walk": solve(otrare.MovingParticles(formula(), DEPENDENT), 900, ImportanceSamplingFinish=False),
        "particles on a union": solve(otrare.MovingParticles(union()), 2500),
        "particles cut short": solve(otrare.MovingParticles(*plane), 40),
        "particles with failed runs": solve(otrare.MovingParticles(*failing), 500, NanPolicy="safe"),
        "quantile": solve(otrare.MovingParticlesQuantile(*plane, 1e-2), 700),
        "wilks": solve(otrare.WilksBound(*plane, 0.95, 0.95), None),
        "wilks from a sample": otrare.WilksBound.FromSample(np.arange(200.0), 0.9, 0.95, side="two-sided"),
        "active kriging": midway(otrare.ActiveKriging(formula("1 - exp(2 * (a + b - 4))"), SKEWED)),
        "active kriging on a union": midway(otrare.ActiveKriging(union())),
        "active kriging cut short": solve(otrare.ActiveKriging(*plane), 5),
        "meta-IS": solve(otrare.MetaImportanceSampling(formula("4 - a * a - b"), SKEWED), 100),
        "Bayesian IS": solve(otrare.BayesianImportanceSampling(formula(), DISCRETE), 100),
        "process bound": solve(otrare.GaussianProcessBound(*plane), 20),
        "monotone": solve(otrare.MonotoneReliability(*cliff, [-1, -1]), 60),
        "monotone by importance": solve(otrare.MonotoneReliability(*plane, [-1, -1]), 60, Design="importance"),
        "monotone quantile": solve(otrare.MonotoneQuantile(*plane, [-1, -1], 1e-2), 60),
        "PDMP Monte Carlo": solve(otrare.PDMPMonteCarlo(tank), 60),
        "PDMP importance sampling": solve(otrare.PDMPImportanceSampling(parallel), 150),
        "PDMP selection": solve(otrare.PDMPDesignSelection(parallel, {"as built": {}, "same": {}}), 100),
        "PDMP event": tank,
        "PDMP trajectories": otrare.PDMPTrajectories.Simulate(tank, 3),
        "fault tree": otrare.usecases.LinearPool().event.getModel().getFaultTree(),
        "planner": otrare.CertificationPlanner(1e-4),
    }
    x = NORMAL.getSample(15)
    found["surrogate"] = otrare.GaussianProcessSurrogate(x, formula("sin(a) + b")(x))
    found["surrogate's function"] = found["surrogate"].getMetaModel()
    found["metamodel"] = found["meta-IS"].getMetaModel()
    found["probability function"] = found["PDMP importance sampling"].getProbabilityFunction()
    found["certificate"] = found["particles"].certify(5e-3)
    found["certain certificate"] = found["monotone"].certify(0.1)
    found["failure sample"] = found["meta-IS"].getWeightedFailureSample()
    found["Sobol indices"] = otrare.ReliabilitySobolIndices(found["meta-IS"])
    found["perturbed-law indices"] = otrare.PerturbedLawIndices(found["meta-IS"])
    found["robustness indices"] = otrare.RobustnessIndices(found["meta-IS"], 0.05)
    found["quantile indices"] = otrare.PerturbedLawQuantileIndices(found["quantile"])
    found["certification"] = solve(otrare.Certification(union(), 2e-2), 300)
    found["sequential certificate"] = found["certification"].getCertificate()
    found["fragility"] = solve(otrare.FragilityAnalysis(otrare.MovingParticles(*plane).getEvent(), "a", 0.0, 4.0), 300)
    found["failure modes"] = otrare.FailureModes(found["particles on a union"])
    found["algorithm"] = otrare.MetaImportanceSampling(formula(), SKEWED)
    found["algorithm"].setInitialDesign([[1.0, 0.0]], [[3.0]])
    found["algorithm"].setMaximumCallsNumber(50)
    return found


def write_journals(folder):
    """One of a study that ended, with failed runs; one of a process that died, whose last rows are in its log."""

    def model(x):
        calls.append(1)
        if len(calls) == 1000 + 30:
            os._exit(0)
        return [np.nan if x[0] < -1.5 else 4 - x[0] - x[1], x[0] * x[1]]

    def study(path):
        algorithm = otrare.MovingParticles(ot.PythonFunction(2, 2, model).getMarginal(0), NORMAL)
        algorithm.setJournal(path, "two outputs")
        solve(algorithm, 200, NanPolicy="safe")

    with tempfile.TemporaryDirectory() as scratch:
        calls = []
        study(Path(scratch, "ended.journal"))
        if os.fork() == 0:
            calls = [1] * 1000
            study(Path(scratch, "killed.journal"))
        os.wait()
        for path in set(Path(scratch).iterdir()) - set(Path(scratch).glob("*.lock")):
            (folder / f"{path.name}.xz").write_bytes(lzma.compress(path.read_bytes()))
        return {path.name: observe(otrare.Journal(path)) for path in list(Path(scratch).glob("*.journal"))}


def write_lines(path, content):
    lines = (f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in content.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    folder.mkdir()
    write_lines(folder / "journals.json", write_journals(folder))
    pickles = {name: pickle.dumps(subject) for name, subject in objects().items()}
    (folder / "pickles.xz").write_bytes(lzma.compress(pickle.dumps(pickles)))
    write_lines(folder / "pickles.json", {name: observe(pickle.loads(data)) for name, data in pickles.items()})
    write_lines(folder / "signatures.json", signatures())
