"""False certificates on awkward models, with default settings."""

import sys

import numpy as np
from awkward_models import DEVELOPMENT, HELD_OUT
from common import seeds_of, table, verdict_runs

import otrare

# Each with its seeds in the full study.
METHODS = {
    otrare.MovingParticles: 200,
    otrare.MetaImportanceSampling: 50,
    otrare.ActiveKriging: 20,
    otrare.GaussianProcessBound: 10,
}
COLUMNS = ["p/3 certified", "just below p", "10 p certified", "interval holds", "median calls", "most calls"]


def _row(name: str, runs: np.ndarray) -> list:
    return [name, len(runs), *runs[:, :4].sum(axis=0), np.median(runs[:, 4]), runs[:, 4].max()]


def report(quick: bool) -> str:
    families, summary, details = {"development": DEVELOPMENT, "held out": HELD_OUT}, [], []
    for method, full in METHODS.items():
        rows = []
        for family, models in families.items():
            names = list(models)[:: 8 if quick else 1]
            runs = [verdict_runs(method, models[name](), 2 if quick else seeds_of(full)) for name in names]
            rows += [_row(f"{name} ({family})", part) for name, part in zip(names, runs)]
            summary.append(_row(f"{method.__name__}, {family}", np.vstack(runs)))
            print(*summary[-1], file=sys.stderr, flush=True)
        details.append(f"## {method.__name__}\n\n{table(['model', 'runs', *COLUMNS], rows)}")
    body = "\n".join(details)
    return f"""# Awkward models, measured

The models are in `validation/awkward_models.py`; the number in a name is that of the inputs. Those held out had no
part in the design. The tables count runs, with default settings and verdicts at 95% confidence. A certificate for p/3,
or for a risk just below the true probability p, is false; one for 10 p is right.

{table(["method", "runs", *COLUMNS], summary)}
{body}"""
