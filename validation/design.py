"""The cheapest certified design: its cost, its true probability and its calls, beside Dakota's and otrobopt's."""

import time

import design_peers
import numpy as np
from common import each_of, repeat, seeds_of, solve, table
from design_models import DEVELOPMENT, HELD_OUT, Sizing

import otrare

_TOLERANCE = 0.04
_BUDGET = 3000  # that only stops a study which has no design by then
_COMPARED = ("Euler column", "short column", "cantilever, scattered", "plate girder", "tie bars", "footing", "dike")


def _judged(case: Sizing, design: np.ndarray, least: float) -> tuple[float, float]:
    if np.isnan(design).any():
        return np.nan, np.nan
    return case.cost_function(design)[0] / least - 1, case.probability(design) / case.risk


def _study(case: Sizing, least: float) -> tuple[float, ...]:
    runs = case.runs
    start = time.process_time()
    algo = otrare.DesignOptimization(case.event, case.cost_function, case.bounds, case.risk)
    result = solve(algo, StopCallback=lambda: case.runs - runs >= _BUDGET)
    seconds = time.process_time() - start
    return case.runs - runs, result.isCertified(), *_judged(case, np.array(result.getOptimalPoint()), least), seconds


def _row(name: str, case: Sizing, least: float, seeds: int) -> list:
    calls, is_certified, excess, ratio, seconds = repeat(lambda: _study(case, least), seeds).T
    return [
        name,
        f"{len(case.bounds)}; {len(case.laws)}",
        f"{np.median(calls):,.0f} ({calls.max():,.0f})",
        is_certified.sum(),
        f"{np.median(excess):.1%} ({excess.max():.1%})",
        np.sum(is_certified * (excess <= _TOLERANCE)),
        f"{safe.min():.2f} to {safe.max():.2f}" if len(safe := ratio[is_certified > 0]) else "-",
        np.median(seconds),
    ]


def _peers(name: str, case: Sizing, least: float) -> list:
    def cell(found: tuple[np.ndarray, int] | None) -> str:
        if found is None:
            return "not installed"
        excess, ratio = _judged(case, found[0], least)
        return "failed" if np.isnan(excess) else f"{found[1]:,}; {excess:+.1%}; {ratio:.2f}"

    jobs = [(lambda: design_peers.dakota(name), 0), (lambda: design_peers.otrobopt(name, 0), 0)]
    return [name, *map(cell, each_of(jobs))]


def report(quick: bool) -> str:
    seeds = 2 if quick else seeds_of(20)
    cases = {**DEVELOPMENT, **HELD_OUT}
    cases = {name: cases[name] for name in ("short column", "footing")} if quick else cases
    least = dict(zip(cases, each_of([(lambda case=case: case.least_cost, 0) for case in cases.values()])))
    rows = [_row(name + " (held out)" * (name in HELD_OUT), case, least[name], seeds) for name, case in cases.items()]
    peers = [_peers(name, cases[name], least[name]) for name in _COMPARED if name in cases]
    header = "model", "variables; other inputs", "calls", "certified", "cost above the least", "within 4%"
    return f"""# The cheapest design, measured

Default settings, {seeds} seeds a model; a study is stopped at {_BUDGET:,} calls. The models are in
`validation/design_models.py`. The least cost and each true probability come from the true model, by quadrature. The
calls include the certificate's. Figures are medians, with the largest in brackets.

{table((*header, "true probability / risk, if certified", "seconds"), rows)}
## Beside the peers

One run each, with the settings of `validation/design_peers.py`. A cell has the calls; the cost above the least; and the
true probability over the risk, which breaks the limit if it is above 1. Neither gives a certificate.

{table(("model", "Dakota", "otrobopt"), peers)}"""
