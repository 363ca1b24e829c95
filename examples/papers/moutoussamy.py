"""V. Moutoussamy, N. Bousquet, B. Iooss, F. Gamboa and T. Klein, Estimation de probabilité d'événement rare sous
contraintes de monotonie (2014)."""

from common import QUICK, save, show, solve

import otrare

CALLS, case, rows = 100 if QUICK else 1000, otrare.usecases.GammaRatio(3, 1e-3), []
for estimator in ("Fisher", "first sequential", "second sequential", "default"):
    result = solve(
        otrare.MonotoneReliability(case.event, case.directions), Estimator=estimator, MaximumCallsNumber=CALLS
    )
    rows.append(
        [estimator, result.getProbabilityEstimate(), str(result.getConfidenceInterval()), str(result.getBounds())]
    )
    save(result.drawProbabilityConvergence(), f"moutoussamy-{estimator.split()[0].lower()}")
header = ["estimator", "estimate", "95% interval", "certain bounds"]
show(f"Three inputs, p = 0.001, {CALLS} calls; the talk gives only a figure", header, *rows)

plane = otrare.usecases.GammaRatio(2, 1e-2)
regions = solve(otrare.MonotoneReliability(plane.event, plane.directions), Estimator="Fisher", MaximumCallsNumber=60)
save(regions.drawRegions(), "moutoussamy-regions")

# The upper bounds, then the exact quantiles, for 2, 3 and 4 inputs. The talk gives no lower bound.
PUBLISHED = {
    1e-2: ((0.449, 0.186, 0.232), (0.0420, 0.0197, 0.0118)),
    1e-3: ((0.0332, 0.192, 0.196), (0.0130, 0.00605, 0.00363)),
}
for probability, columns in PUBLISHED.items():
    rows = []
    for dimension, upper, exact in zip([2] if QUICK else [2, 3, 4], *columns):
        case = otrare.usecases.GammaRatio(dimension)
        algorithm = otrare.MonotoneQuantile(case.model, case.distribution, case.directions, probability)
        bounds = solve(algorithm, MaximumCallsNumber=CALLS).getBounds()
        rows.append([dimension, bounds.getLowerBound()[0], bounds.getUpperBound()[0], upper, exact])
    header = ["inputs", "lower bound", "upper bound", "published upper bound", "exact"]
    show(f"Certain bounds on the quantile of order {probability:g}, {CALLS} calls", header, *rows)
