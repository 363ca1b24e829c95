"""The figures of the manual."""

import json
import re
import runpy
import shutil
import subprocess
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import openturns as ot
from common import solve
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from openturns.viewer import View

import otrare
from otrare import usecases
from otrare._ledger import Trial


def _save(graph: ot.Graph, path: Path, height: float = 3.8, width: float = 6.4) -> None:
    View(graph, figure=(figure := Figure(figsize=(width, height))))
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


def _draw_zones(folder: Path) -> None:
    """From the certificate file of a study whose inputs are standard normal."""
    margin = ot.SymbolicFunction(["a", "b"], ["2.9 - 0.8 * a - 0.6 * b + 0.06 * (0.6 * a - 0.8 * b)^2"])
    event = ot.ThresholdEvent(ot.CompositeRandomVector(margin, ot.RandomVector(ot.Normal(2))), ot.Less(), 0.0)
    with tempfile.TemporaryDirectory() as scratch:
        otrare.writeCertificate(solve(otrare.Certification(event, 5e-3), Seed=0), path := Path(scratch, "zones.zip"))
        with zipfile.ZipFile(path) as archive:
            head = json.loads(archive.read("certificate.json"))
            records = [json.loads(archive.read(f"trials/{k + 1}.json")) for k in range(len(head["trials"]))]
            runs = np.loadtxt(archive.open("runs.csv"), delimiter=",", skiprows=1)
    upper = max(k for k, record in enumerate(records) if record["side"] == "upper")
    a, b = np.meshgrid(*[np.linspace(-5.2, 5.2, 400)] * 2)
    grid = np.column_stack([a.ravel(), b.ravel()])
    axes = (figure := Figure(figsize=(7.6, 4.6), layout="constrained")).subplots()
    shades = {"conceded: counts as failing": "#f2b8b0", "border: sampled": "#fbe3a6", "far zone: searched": "#eef3f8"}
    zones = Trial(records[upper], "").zones(grid).reshape(a.shape)
    axes.contourf(a, b, zones, [-0.5, 0.5, 1.5, 2.5], colors=list(shades.values()))
    axes.contour(a, b, np.reshape(margin(grid), a.shape), [0], colors="black", linewidths=1)
    handles = [Patch(facecolor=shade, edgecolor="grey", label=name) for name, shade in shades.items()]
    handles.append(Line2D([], [], color="black", linewidth=1, label="the true limit"))
    core = [row for k, trial in enumerate(head["trials"]) if k != upper for row in trial["runs"]]
    for rows, name, marker, shade in (
        (head["trials"][upper]["runs"], "draws in the border", "o", "#8a5a00"),
        (core, "draws among the failures", "s", "#b2182b"),
        (head["search"]["runs"], "probes", "x", "#2166ac"),
    ):
        handles.append(axes.scatter(*runs[rows, :2].T, s=14, marker=marker, color=shade, label=name))
    axes.set(aspect="equal", xlabel="first input, in standard deviations", ylabel="second input")
    figure.legend(handles=handles, loc="outside right center", frameon=False)
    figure.savefig(folder / "zones.png", dpi=90, bbox_inches="tight")


def draw_page(folder: Path, stem: str, figures: tuple[str | None, ...]) -> None:
    """The ``graph`` of each example of a page of the manual, under these names."""
    page = (Path(__file__).parents[1] / "docs" / f"{stem}.md").read_text(encoding="utf-8")
    names: dict = {}
    ot.RandomGenerator.SetSeed(0)
    for block, name in zip(re.findall(r"```python\n(.*?)```", page, re.DOTALL), figures):
        exec(block, names)
        if name is not None:
            _save(names["graph"], folder / f"{name}.png", *((3.0, 10.0) if name == "updated-laws" else ()))


def draw_all(folder: Path) -> None:
    draw_page(folder, "observations", ("updated-laws", "lifetime"))
    draw_page(folder, "uncertain-laws", ("data-gains", None, "curve-family"))
    draw_page(folder, "design", ("cost-against-risk",))
    _draw_zones(folder)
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
