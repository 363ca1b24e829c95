"""A coarse model beside the fine one, and models that draw random numbers: the calls, and the false verdicts."""

import shutil

import numpy as np
from common import each_of, repeat, seeds_of, solve, table
from scipy import stats
from solver_models import Case, bent_plane, bridge_traffic, calculix_wall, clay_layers, function_of, shaken, tie

import otrare

_BUDGET = 4000
_ABOVE = 3.0  # times the probability: a risk that should be certified
_BELOW = 0.8  # and one that must not be


def _verdicts(case: Case, factor: float, seeds: int, is_steered: bool = False, **settings: bool) -> np.ndarray:
    """Three rows: the calls, the coarse runs, and whether each study has certified."""

    def job() -> tuple[float, ...]:
        algo = otrare.Certification(case.event, factor * case.probability)
        if is_steered:
            algo.setCoarseModel(function_of(case.coarse, case.dimension), case.cost)
        runs = case.runs
        result = solve(algo, MaximumCallsNumber=_BUDGET, **settings)
        return case.runs - runs, result.getCoarseCallsNumber(), result.getCertificate().isCertified()

    return repeat(job, seeds).T


def _calls(calls: np.ndarray) -> str:
    return f"{np.median(calls):,.0f} ({calls.max():,.0f})"


def _coarse_row(name: str, case: Case, seeds: int, is_cheap: bool) -> list:
    alone, _, _ = _verdicts(case, _ABOVE, seeds)
    calls, coarse, is_certified = _verdicts(case, _ABOVE, seeds, True)
    false = [f"{_verdicts(case, _BELOW, seeds, each)[2].sum():.0f}" for each in (False, True) if is_cheap]
    certified = f"{is_certified.sum():.0f} of {seeds}"
    return [name, case.probability, *map(_calls, (alone, calls, coarse)), certified, ", ".join(false) or "-"]


def _stochastic_row(name: str, case: Case, seeds: int) -> list:
    calls, _, is_certified = _verdicts(case, _ABOVE, seeds, StochasticModel=True)
    _, _, is_false = _verdicts(case, _BELOW, seeds, StochasticModel=True)
    return [name, case.probability, _calls(calls), is_certified.sum(), is_false.sum()]


def _with_truths(cases: dict[str, Case]) -> dict[str, Case]:
    for case, truth in zip(cases.values(), each_of([(case.truth, 0) for case in cases.values()])):
        case.probability = truth
    return cases


def report(quick: bool) -> str:
    seeds = 2 if quick else seeds_of(40)
    pairs = {
        "bent plane, 200 inputs": bent_plane(200, "good"),
        "the same, blind to the main mode": bent_plane(200, "blind"),
        "the same, blind to a bend": bent_plane(200, "saddle"),
        "the same, unrelated": bent_plane(200, "useless"),
        "bent plane, 20 inputs": bent_plane(20, "good"),
        "bent plane, 1,000 inputs": bent_plane(1000, "good"),
        "tie of 200 segments": tie(),
        "the same, blind to a mode that shares its load": tie(has_hidden_mode=True),
        "clay layers, 401 inputs": clay_layers(),
    }
    drawing = {
        "normal scatter of 0.4": shaken(stats.norm(0, 0.4)),
        "normal scatter of 0.3": shaken(stats.norm(0, 0.3)),
        "normal scatter of 0.4, 20 inputs": shaken(stats.norm(0, 0.4), 20),
        "a scatter that grows with the demand": shaken(stats.norm(0, 0.25), growth=0.5),
        "only yes or no": shaken(stats.norm(0, 0.4), is_class=True),
        "Gumbel's scatter": shaken(stats.gumbel_r(-0.15, 0.25)),
        "Student's scatter, 4 degrees": shaken(stats.t(4, 0, 0.2)),
        "bridge traffic (held out)": bridge_traffic(),
    }
    pairs, drawing = (_with_truths(dict(list(cases.items())[: 2 if quick else None])) for cases in (pairs, drawing))
    steered = [_coarse_row(name, case, max(seeds // 2, 2), case.dimension <= 201) for name, case in pairs.items()]
    if not quick and shutil.which("ccx"):
        meshes = _with_truths({"two meshes in CalculiX, 201 inputs (held out)": calculix_wall()})
        steered += [_coarse_row(name, case, max(seeds // 10, 2), False) for name, case in meshes.items()]
    stochastic = [_stochastic_row(name, case, seeds) for name, case in drawing.items()]
    calls = "calls alone", "calls with it", "coarse runs"
    return f"""# Other solvers, measured

`Certification` with a budget of {_BUDGET:,} calls, and default settings otherwise. The models are in
`validation/solver_models.py`. The calls are at a risk of {_ABOVE:g} times the probability; they are medians, with the
largest in brackets. A *false* certificate is one at {_BELOW:g} times the probability.

## With a coarse model

{table(("model", "probability", *calls, "certified", "false: alone, with it"), steered)}
## Models that draw random numbers

{seeds} seeds a model.

{table(("model", "probability", "calls", "certified", "false"), stochastic)}"""
