"""The figures of the manual."""

import json
import runpy
import shutil
import subprocess
import tempfile
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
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

ROOT = Path(__file__).parents[1]
# For each example, which of its figures the manual shows, and under which names.
GALLERY = {
    "first_verdict": {0: "first-verdict"},
    "many_checks": {0: "checks"},
    "inspection": {0: "lifetime"},
    "survived_flood": {0: "updated-laws"},
    "few_data": {1: "data-gains"},
    "design": {0: "cost-against-risk"},
    "fragility": {0: "fragility", 1: "curve-family"},
    "monotone": {1: "certain-bounds"},
}


def _save(graph: ot.Graph, path: Path, height: float) -> None:
    View(graph, figure=(figure := Figure(figsize=(6.4, height))))
    figure.savefig(path, dpi=90, bbox_inches="tight")


def _draw_tutorial(folder: Path) -> None:
    event = runpy.run_path(str(ROOT / "examples/calculix/beam.py"))["event"]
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


def draw_gallery(folder: Path) -> None:
    plt.switch_backend("agg")
    for script in sorted(ROOT.glob("examples/plot_*.py")):
        if names := GALLERY.get(script.stem[8:]):
            runpy.run_path(str(script))
            for number, name in names.items():
                plt.figure(plt.get_fignums()[number]).savefig(folder / f"{name}.png", dpi=80, bbox_inches="tight")
            plt.close("all")


def draw_all(folder: Path) -> None:
    draw_gallery(folder)
    _draw_zones(folder)
    if shutil.which("ccx") and shutil.which("chromium"):
        _draw_tutorial(folder)
    ot.RandomGenerator.SetSeed(0)
    truss = solve(otrare.MovingParticles(usecases.Truss(0.14).event))
    pool = otrare.PDMPTrajectories.Simulate(usecases.SpentFuelPool().event, 10, guided=True)
    for name, graph in {
        "tail": truss.drawTail(),
        "sobol": otrare.ReliabilitySobolIndices(truss).draw(),
        "limit-state": solve(otrare.ActiveKriging(usecases.FourBranch(6).event)).drawLimitState(),
        "trajectory": pool.draw(pool.getFailures()[0]),
    }.items():
        _save(graph, folder / f"{name}.png", 5.5 if name == "trajectory" else 3.8)
