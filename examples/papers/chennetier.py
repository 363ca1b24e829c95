"""G. Chennetier, A. Dutfoy, H. Chraibi and J. Garnier, Adaptive importance sampling for reliability assessment of an
industrial system modeled by a Piecewise Deterministic Markov Process.

The talk gives the structure of its pool but not its rates. Ours has that structure, and about the same probability.
"""

import openturns as ot
from common import QUICK, save, show, solve

import otrare

pool, AS_PUBLISHED = otrare.usecases.LinearPool(120), {"Estimator": "recycled", "Family": "path sets"}
PUBLISHED = {
    "crude": {10**5: (2e-5, 223.6), 10**6: (1.3e-5, 277.35), 10**7: (1.77e-5, 237.68)},
    "adaptive": {10**2: (2.18e-5, 4.69), 10**3: (2.19e-5, 3.01), 10**4: (1.99e-5, 1.01)},
}
rows = []
for method, sizes in PUBLISHED.items():
    for size, published in list(sizes.items())[: 2 if QUICK else 3]:
        if method == "crude":
            result = solve(otrare.PDMPMonteCarlo(pool.event), MaximumCallsNumber=size)
        else:
            result = solve(otrare.PDMPImportanceSampling(pool.event), MaximumCallsNumber=size, **AS_PUBLISHED)
        probability = result.getProbabilityEstimate()
        spread = size**0.5 * result.getCoefficientOfVariation() if probability else "-"
        rows.append([method, size, probability, spread, str(result.getConfidenceInterval()), *published])
header = ["method", "trajectories", "estimate", "sigma / P", "95% interval", "published", "sigma / P"]
show(f"The linear pool: exactly {pool.probability:.3g}", header, *rows)
save(result.drawProbabilityAgainst("S1_failureRate"), "chennetier-reverse-sampling")

figure = ot.Graph("Repeated runs, with their 95% intervals", "run", "probability")
runs = 3 if QUICK else 50
for run in range(runs):
    box = solve(
        otrare.PDMPImportanceSampling(pool.event), MaximumCallsNumber=1000, **AS_PUBLISHED
    ).getConfidenceInterval()
    figure.add(ot.Curve([[run, box.getLowerBound()[0]], [run, box.getUpperBound()[0]]]))
figure.add(ot.Curve([[0, pool.probability], [runs - 1, pool.probability]]))
figure.setColors(["grey"] * runs + ["red"])
save(figure, "chennetier-stability")
trajectories = otrare.PDMPTrajectories.Simulate(otrare.usecases.SpentFuelPool().event, 10, guided=True)
save(trajectories.draw(trajectories.getFailures()[0]), "chennetier-trajectory")
