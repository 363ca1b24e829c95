"""The calls that Certification takes to a verdict, and how often that verdict is false."""

import sys
import time

import numpy as np
import openturns as ot
from awkward_models import DEVELOPMENT, HELD_OUT, MANY_INPUTS, Model, fatigue, plane
from common import covers, peak_megabytes, repeat, seeds_of, solve, span, table

import otrare
from otrare import usecases

SMOOTH = {
    "Truss 0.14": lambda: usecases.Truss(0.14),
    "Au-Beck 4": lambda: usecases.AuBeck(4),
    "Au-Beck 5": lambda: usecases.AuBeck(5),
    "plane-8": lambda: plane(8),
}
FAMILIES = {"smooth": SMOOTH, "development": DEVELOPMENT, "held out": HELD_OUT, "many inputs": MANY_INPUTS}
JUST_BELOW = 0.999
FIELDS = ["calls", "batches", "certified", "refuted", "covered", "ratio", "seconds"]


def runs_of(problem, factor: float, seeds: int, event=None, **settings) -> dict[str, np.ndarray]:
    """At a risk of so many times the probability."""
    truth, event = problem.probability, event or problem.event

    def job():
        start = time.process_time()
        result = solve(otrare.Certification(event, min(factor * truth, 0.99)), **settings)
        verdict, elapsed = result.getCertificate().getVerdict(), time.process_time() - start
        counts = result.getCallsNumber(), result._record.batches, verdict == "certified", verdict == "refuted"
        return *counts, covers(result.getConfidenceInterval(), truth), result.getProbabilityEstimate() / truth, elapsed

    return dict(zip(FIELDS, repeat(job, seeds).T))


def calls_of(runs: dict[str, np.ndarray]) -> str:
    return f"{np.median(runs['calls']):,.0f} ({runs['calls'].max():,.0f})"


def count_of(runs: list[dict[str, np.ndarray]], field: str) -> str:
    outcomes = np.concatenate([each[field] for each in runs])
    return f"{outcomes.sum():.0f} of {len(outcomes)}"


def _verdicts(seeds: int, near_seeds: int, step: int) -> str:
    rows, pooled = [], {}
    for family, models in FAMILIES.items():
        for name in list(models)[::step]:
            problem = models[name]()
            above, below = runs_of(problem, 3, seeds), runs_of(problem, 1 / 3, seeds)
            near = runs_of(problem, JUST_BELOW, near_seeds)
            for key in (family, "all"):
                pooled.setdefault(key, []).append((above, below, near))
            ratios = f"{np.median(above['ratio']):.2f} ({span(above['ratio'])})"
            own_time = 1e3 * np.median(above["seconds"] / above["calls"])
            false = below["certified"].sum(), near["certified"].sum()
            rows.append([name, calls_of(above), above["certified"].sum(), ratios, own_time, calls_of(below), *false])
            print(*rows[-1], file=sys.stderr, flush=True)
    summary = []
    for family in (*FAMILIES, "all"):
        above, below, near = zip(*pooled[family])
        right = count_of(above, "certified"), count_of(below, "refuted")
        false = count_of(below, "certified"), count_of(near, "certified")
        summary.append([family, *right, *false, count_of([*above, *below, *near], "covered")])
    header = ["models", "3 p certified", "p/3 refuted", "p/3 certified", "0.999 p certified", "interval holds"]
    columns = ["calls at 3 p", "certified", "estimate / p", "ms a call", "calls at p/3", *header[3:5]]
    return f"""{table(header, summary)}
{seeds} seeds a model, and {near_seeds} at 0.999 p. Calls are the median, and the most in brackets. The estimate, with
its range, and the processor time, the cheap model's included, are those at 3 p.

{table(["model", *columns], rows)}"""


def _with_gradient(model: Model) -> ot.ThresholdEvent:
    """Differences within the model stand for an adjoint solver."""
    function, step = model.event.getFunction(), 1e-6

    def gradient(x):
        outputs = np.asarray(function(np.asarray(x) + step * np.eye(model.dimension + 1, model.dimension, -1)))
        return (outputs[1:] - outputs[0]) / step

    adjoint = ot.PythonFunction(model.dimension, 1, func_sample=function, gradient=gradient)
    output = ot.CompositeRandomVector(adjoint, ot.RandomVector(ot.Normal(model.dimension)))
    return ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)


def _gradients(seeds: int, step: int) -> str:
    rows = []
    for name in list(MANY_INPUTS)[::step]:
        model = MANY_INPUTS[name]()
        above, below = (runs_of(model, factor, seeds, _with_gradient(model), UseGradient=True) for factor in (3, 1 / 3))
        rows.append([name, calls_of(above), above["certified"].sum(), calls_of(below), below["certified"].sum()])
    return table(["model", "calls at 3 p", "certified", "calls at p/3", "p/3 certified"], rows)


def _distances(seeds: int, step: int) -> str:
    rows, factors = [], (100, 10, 1.5)
    for name, make in list({**SMOOTH, "fatigue-4": lambda: fatigue(4)}.items())[::step]:
        batches = [runs_of(make(), 3, seeds, BlockSize=size)["batches"] for size in (20, 50)]
        calls = [calls_of(runs_of(make(), factor, seeds)) for factor in factors]
        rows.append([name, *calls, *(f"{np.median(each):g} ({each.max():g})" for each in batches)])
    return table(["model", *(f"calls at {factor} p" for factor in factors), "batches of 20 at 3 p", "of 50"], rows)


def _megabytes() -> float:
    def job():
        solve(otrare.Certification((model := plane(1000)).event, 3 * model.probability))
        return peak_megabytes()

    return repeat(job, 1)[0]


def report(quick: bool) -> str:
    seeds, near_seeds, step = (2, 1, 8) if quick else (seeds_of(40), seeds_of(12), 1)
    megabytes = _megabytes()  # first, since a fork inherits the memory of its parent
    return f"""# Certification, measured

Default settings, at 95% confidence; p is the true probability. The models are the use cases and those of
`validation/awkward_models.py`, where the number in a name is that of the inputs. A certificate for p/3 or for 0.999 p
is false.

{_verdicts(seeds, near_seeds, step)}
A process that certifies plane-1000 peaks at {megabytes:.0f} MB.

## With gradients

{_gradients(seeds, step)}
## Other risks, and batches

{_distances(seeds, step)}"""
