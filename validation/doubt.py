"""Laws in doubt: each answer against a reference, the verdicts, and the time beside that of certifying the truss."""

import time

import numpy as np
from common import each_of, repeat, seeds_of, solve, table
from doubt_models import DEVELOPMENT, HELD_OUT
from doubt_reference import Doubtful

import otrare

_BELIEFS = (0.05, 0.5, 0.95)
_TOLERANCE = 0.2
_CALLS = 500


def _truss_seconds() -> float:
    start = time.process_time()
    solve(otrare.Certification(otrare.usecases.Truss(0.14).event, 1e-4))
    return time.process_time() - start


def _study(case: Doubtful, truth: float, quantiles: np.ndarray | None) -> tuple[float, ...]:
    runs = case.runs
    start = time.process_time()
    result = solve(otrare.UncertainLawAnalysis(case.event, case.doubts))
    seconds = time.process_time() - start
    errors = [np.nan] * len(_BELIEFS)
    if quantiles is not None:
        errors = [result.computeProbabilityQuantile(belief) for belief in _BELIEFS] / quantiles - 1
    verdicts = [bool(result.certify(factor * truth)) for factor in (0.7, 1.0, 2.0)]
    return case.runs - runs, seconds, result.getWorstProbability() / truth - 1, *errors, *verdicts


def _errors(errors: np.ndarray) -> str:
    return "-" if np.isnan(errors).all() else f"{np.median(np.abs(errors)):.0%} ({np.abs(errors).max():.0%})"


def _row(name: str, case: Doubtful, reference: tuple, seeds: int, unit: float) -> list:
    kinds = [type(law).__name__ for law in case.doubts.values()]
    counts = [str(kinds.count(kind)) for kind in ("FittedLaw", "ParameterBox", "MomentClass")]
    calls, seconds, *errors, low, same, high = repeat(lambda: _study(case, *reference), seeds).T
    is_good = (calls <= _CALLS) & ~(np.abs(errors) > _TOLERANCE).any(axis=0)
    return [
        name,
        f"{len(case.laws) + 1}; {', '.join(counts)}",
        reference[0],
        f"{np.median(calls):,.0f} ({calls.max():,.0f})",
        *map(_errors, errors),
        is_good.sum(),
        f"{low.sum():.0f}, {same.sum():.0f}, {high.sum():.0f}",
        f"{np.median(seconds) / unit:.0f} ({seconds.max() / unit:.0f})",
    ]


def report(quick: bool) -> str:
    seeds = 2 if quick else seeds_of(20)
    cases = {**DEVELOPMENT, **{f"{name} (held out)": case for name, case in HELD_OUT.items()}}
    cases = {name: cases[name] for name in ("overtopping", "chimney (held out)")} if quick else cases
    references = each_of([(lambda case=case: case.reference, 0) for case in cases.values()])
    unit = float(np.median(repeat(_truss_seconds, 6)))
    rows = [_row(name, case, reference, seeds, unit) for (name, case), reference in zip(cases.items(), references)]
    header = (
        *("model", "inputs; fitted, boxes, classes", "probability", "calls", "its error"),
        *(f"error of the {belief:.0%} quantile" for belief in _BELIEFS),
        *("all good", "certified at 0.7, 1 and 2 times", "time"),
    )
    return f"""# Laws in doubt, measured

Default settings, {seeds} seeds a model. The models are in `validation/doubt_models.py`. The references come from the
true model, by quadrature and differential evolution; those of the quantiles have errors of a few percent. Figures are
medians, with the largest in brackets. *Good* is at most {_CALLS} calls with every answer within {_TOLERANCE:.0%}. The
time is a multiple of that of certifying the truss, {unit:.1f} s.

{table(header, rows)}"""
