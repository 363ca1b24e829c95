"""The figures of the manual."""

from pathlib import Path

import openturns as ot
from common import solve
from matplotlib.figure import Figure
from openturns.viewer import View

import otrare
from otrare import usecases


def draw_all(folder: Path) -> None:
    ot.RandomGenerator.SetSeed(0)
    truss, ratio = solve(otrare.MovingParticles(usecases.Truss(0.14).event)), usecases.GammaRatio(2)
    monotone = solve(otrare.MonotoneReliability(ratio.event, ratio.directions), MaximumCallsNumber=300)
    pool = otrare.PDMPTrajectories.Simulate(usecases.SpentFuelPool().event, 10, guided=True)
    margin = ot.SymbolicFunction(["wall", "anchor", "pga"], ["min(wall - pga, anchor - pga)"])
    law = ot.JointDistribution([ot.LogNormal(0.0, 0.25), ot.LogNormal(0.7, 0.6), ot.Dirac(0.3)])
    seismic = ot.ThresholdEvent(ot.CompositeRandomVector(margin, ot.RandomVector(law)), ot.Less(), 0.0)
    for name, graph in {
        "fragility": solve(otrare.FragilityAnalysis(seismic, "pga", 0.05, 2.0)).draw(),
        "tail": truss.drawTail(),
        "sobol": otrare.ReliabilitySobolIndices(truss).draw(),
        "limit-state": solve(otrare.ActiveKriging(usecases.FourBranch(6).event)).drawLimitState(),
        "certain-bounds": monotone.drawProbabilityConvergence(),
        "trajectory": pool.draw(pool.getFailures()[0]),
    }.items():
        View(graph, figure=(figure := Figure(figsize=(6.4, 5.5 if name == "trajectory" else 3.8))))
        figure.savefig(folder / f"{name}.png", dpi=90, bbox_inches="tight")
