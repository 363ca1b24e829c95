"""The figures of the manual."""

import runpy
import shutil
import subprocess
import tempfile
from pathlib import Path

import openturns as ot
from common import solve
from matplotlib.figure import Figure
from openturns.viewer import View

import otrare
from otrare import usecases


def _save(graph: ot.Graph, path: Path, height: float = 3.8) -> None:
    View(graph, figure=(figure := Figure(figsize=(6.4, height))))
    figure.savefig(path, dpi=90, bbox_inches="tight")


def _draw_tutorial(folder: Path) -> None:
    event = runpy.run_path(str(Path(__file__).parents[1] / "examples/calculix/beam.py"))["event"]
    ot.RandomGenerator.SetSeed(0)
    with tempfile.TemporaryDirectory() as scratch:

        def study(algorithm):
            algorithm.setJournal(Path(scratch, "beam.journal"), label="cantilever, 4 elements")
            return solve(algorithm)

        otrare.writeReport(study(otrare.Certification(event, 1e-4)), page := Path(scratch, "beam.html"))
        _save(otrare.FailureModes(study(otrare.MetaImportanceSampling(event))).draw(), folder / "tutorial-modes.png", 3)
        options = "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=860,615"
        picture = f"--screenshot={folder / 'tutorial-report.png'}"
        subprocess.run(["chromium", *options, picture, page], check=True, capture_output=True)


def draw_all(folder: Path) -> None:
    if shutil.which("ccx") and shutil.which("chromium"):
        _draw_tutorial(folder)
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
        _save(graph, folder / f"{name}.png", 5.5 if name == "trajectory" else 3.8)
