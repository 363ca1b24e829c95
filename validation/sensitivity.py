"""The sensitivity indices against quadrature and closed forms."""

import warnings

import numpy as np
import openturns as ot
from common import covers, repeat, seconds, seeds_of, solve, table
from scipy import integrate, optimize, stats

import otrare

CALLS = 7200
PRODUCT = {  # by quadrature
    "first order": (0.127, 0.0050, 0.0010),
    "total": (0.990, 0.799, 0.518),
    "individual robustness": (0.585, 0.191, 0.081),
    "total robustness": (0.716, 0.296, 0.135),
}
PAPER = {  # Perrin's ranges over 100 runs, in percent
    "first order": ("6 to 18", "0 to 1", "0 to 0"),
    "total": ("97 to 99", "41 to 81", "41 to 78"),
    "individual robustness": ("54 to 64", "16 to 22", "6 to 11"),
    "total robustness": ("67 to 75", "25 to 32", "10 to 18"),
}
MARGINALS = {
    "normal": (ot.Normal(), stats.norm()),
    "uniform": (ot.Uniform(-2, 2), stats.uniform(-2, 4)),
    "triangular": (ot.Triangular(-2, 0, 3), stats.triang(0.4, -2, 5)),
    "Gumbel": (ot.Gumbel(0.6, 0), stats.gumbel_r(0, 0.6)),
    "truncated normal": (ot.TruncatedNormal(0, 1, -1, 2), stats.truncnorm(-1, 2)),
}


def _product(seeds: int) -> str:
    def job():
        result = solve(otrare.MovingParticles(otrare.usecases.Product().event), MaximumCallsNumber=CALLS)
        rows = []
        for indices in (otrare.ReliabilitySobolIndices(result), otrare.RobustnessIndices(result, 0.05)):
            for order in ("FirstOrder", "TotalOrder"):
                box = getattr(indices, f"get{order}IndicesInterval")()
                rows.append([getattr(indices, f"get{order}Indices")(), box.getLowerBound(), box.getUpperBound()])
        return np.array(rows)

    runs, rows = repeat(job, seeds), []
    for k, (name, truths) in enumerate(PRODUCT.items()):
        for i, truth in enumerate(truths):
            values, lower, upper = runs[:, k, :, i].T
            rounding = 5e-5 if truth < 0.01 else 5e-4  # of the reference
            covered = 100 * np.mean((lower <= truth + rounding) & (truth - rounding <= upper))
            spread = "{:.1f} to {:.1f}".format(*100 * np.quantile(values, [0.025, 0.975]))
            error = np.mean((values - truth) ** 2) ** 0.5
            rows.append([f"{name}, x{i + 1}", truth, spread, PAPER[name][i], error, covered])
    return table(["index", "exact", "95% of our runs, %", "paper, %", "root mean squared error", "coverage %"], rows)


def _tilted_index(law, delta: float, threshold: float) -> float:
    """The index of P(X + N(0, 1) > threshold) for a shift of the mean of X, by quadrature."""
    x = np.linspace(law.ppf(1e-14), law.isf(1e-14), 20_001)

    def mean_of(values, slope):
        density = law.pdf(x) * np.exp(slope * x)
        return integrate.simpson(density * values, x=x) / integrate.simpson(density, x=x)

    slope = optimize.brentq(lambda slope: mean_of(x, slope) - law.mean() - delta * law.std(), -3, 1.2)
    ratio = mean_of(stats.norm.sf(threshold - x), slope) / mean_of(stats.norm.sf(threshold - x), 0)
    return ratio - 1 if ratio > 1 else 1 - 1 / ratio


def _perturbed_laws(seeds: int) -> str:
    rows, deltas, function = [], (-0.5, 0.5), ot.SymbolicFunction(["x", "z"], ["5 - x - z"])
    for name, (law, twin) in MARGINALS.items():
        truths = [_tilted_index(twin, delta, 5) for delta in deltas]
        for finish in (True, False):

            def job(law=law, truths=truths, finish=finish):
                algorithm = otrare.MovingParticles(function, ot.JointDistribution([law, ot.Normal()]))
                size = CALLS if finish else 4 * CALLS
                indices = otrare.PerturbedLawIndices(
                    solve(algorithm, MaximumCallsNumber=size, ImportanceSamplingFinish=finish)
                )
                return [
                    (indices.computeMeanShift(0, d), covers(indices.computeMeanShiftInterval(0, d), t))
                    for d, t in zip(deltas, truths)
                ]

            means = repeat(job, seeds).mean(axis=0)
            rows += [
                [name, "default" if finish else "plain walk", d, t, m[0], 100 * m[1]]
                for d, t, m in zip(deltas, truths, means)
            ]
    return table(["marginal", "run", "delta", "exact", "mean", "coverage %"], rows)


def speed(quick: bool) -> str:
    rows, numbers = [], np.random.default_rng(0).standard_normal(100_000)
    reference = seconds(lambda: [np.exp(numbers) for _ in range(20 * 41)])
    for name in ("normal", "Gumbel"):
        law = ot.JointDistribution([MARGINALS[name][0]] * 20)
        sample = otrare.WeightedFailureSample(law, law.getSample(100_000), 1e-3)
        elapsed = seconds(lambda sample=sample: otrare.PerturbedLawIndices(sample).draw())
        rows.append([name, elapsed, elapsed / reference])
    title = "## Perturbed-law indices\n\nThe graph, with bands, of 20 inputs and 41 deltas on 1e5 failures.\n\n"
    return title + table(["marginals", "seconds", "over numpy's exp on as many numbers, in cache"], rows)


def report(quick: bool) -> str:
    warnings.simplefilter("ignore", UserWarning)
    seeds = 8 if quick else seeds_of(100)
    return f"""# Sensitivity, measured

{seeds} seeds. Coverage is that of the 95% intervals.

## Product example, {CALLS:,} calls

{_product(seeds)}
## Perturbed-law indices

P(X + Z > 5), with Z standard normal, when the mean of X moves. The plain walk has {4 * CALLS:,} calls.

{_perturbed_laws(seeds)}"""
