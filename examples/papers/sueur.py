"""R. Sueur, N. Bousquet, B. Iooss and J. Bect, Perturbed-Law based sensitivity Indices (SAMO 2016).

The abstract has no table and no figure, so its formulas are checked on a plane, where the indices are known.
"""

import numpy as np
import openturns as ot
from common import QUICK, save, show, solve
from scipy import stats

import otrare

SLOPES, LIMIT, SHIFT = np.array([0.8, -0.6]), 4.0, 0.25
plane = ot.SymbolicFunction(["x1", "x2"], [f"{LIMIT} - {SLOPES[0]} * x1 - ({SLOPES[1]}) * x2"])
algorithm = otrare.BayesianImportanceSampling(plane, ot.Normal(2))
result = solve(algorithm, Estimator="product", ModeSearch=False, MaximumCallsNumber=150 if QUICK else 1000)
indices, rows = otrare.PerturbedLawIndices(result), []
for i, ratio in enumerate(stats.norm.sf(LIMIT - SHIFT * SLOPES) / stats.norm.sf(LIMIT)):
    index, exact = indices.computeMeanShift(i, SHIFT), ratio - 1 if ratio > 1 else 1 - 1 / ratio
    rows.append([f"x{i + 1}", index, str(indices.computeMeanShiftInterval(i, SHIFT)), exact, abs(exact)])
# As printed, equation (1) is positive for a fall too, although the text says that its sign gives the direction.
header = ["input", "index", "95% interval", "exact", "by equation (1) as printed"]
show(f"A mean moves by {SHIFT} standard deviations; Bayesian importance sampling", header, *rows)
save(indices.draw(), "sueur-probability")

draws = ot.Normal(2).getSample(5000 if QUICK else 100_000)
quantiles = otrare.PerturbedLawQuantileIndices.FromSample(ot.Normal(2), draws, plane(draws), 0.95)
ratios = 1 - SHIFT * SLOPES / (LIMIT + stats.norm.ppf(0.95))
rows = [
    [f"x{i + 1}", quantiles.computeMeanShift(i, SHIFT), r - 1 if r > 1 else 1 - 1 / r] for i, r in enumerate(ratios)
]
show("The same for the 95% quantile", ["input", "index", "exact"], *rows)
save(quantiles.draw(), "sueur-quantile")
