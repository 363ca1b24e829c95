"""G. Perrin, Point process-based approaches for robust reliability analysis (2022)."""

import numpy as np
from common import QUICK, save, show, solve

import otrare

planner, product = otrare.CertificationPlanner(1e-4, 0.95), otrare.usecases.Product()
save(planner.drawMarginPower(), "perrin-power")
show(
    "The chance that the margin certifies a risk of 1e-4, where the talk says that the confidence is satisfying",
    ["p / risk", "draws", "Monte Carlo", "particles with as many calls"],
    *(
        [
            ratio,
            n,
            planner.computeMarginPower(n, p, "MonteCarlo"),
            planner.computeMarginPower(int(n / (1 - np.log(p))), p),
        ]
        for ratio, n in ((0.1, 10**5), (0.5, 5 * 10**5), (0.9, 10**7))
        for p in [1e-4 * ratio]
    ),
)


def indices():
    result = solve(otrare.MovingParticles(product.event), MaximumCallsNumber=7200, ImportanceSamplingFinish=False)
    sobol, robustness = otrare.ReliabilitySobolIndices(result), otrare.RobustnessIndices(result, 0.05)
    both = sobol.getFirstOrderIndices(), sobol.getTotalOrderIndices()
    return np.array([*both, robustness.getFirstOrderIndices(), robustness.getTotalOrderIndices()]), robustness


PUBLISHED = ["6;18 97;99 54;64 67;75", "0;1 41;81 16;22 25;32", "0;0 41;78 6;11 10;18"]
runs = [indices() for _ in range(2 if QUICK else 100)]
low, high = 100 * np.quantile([values for values, _ in runs], [0.025, 0.975], axis=0)
show(
    f"Indices of the product example in %, over {len(runs)} walks of 7,200 calls: ours (published)",
    ["input", "first-order Sobol", "total Sobol", "individual robustness", "total robustness"],
    *(
        [f"x{i + 1}", *(f"{a:.0f};{b:.0f} ({text})" for a, b, text in zip(low[:, i], high[:, i], row.split()))]
        for i, row in enumerate(PUBLISHED)
    ),
)
save(runs[0][1].drawWorstDensities(), "perrin-worst-densities")

# The talk's vessel is not public, so ours stands in for it, and only the trend can be compared.
rows, settings = [], {"ImportanceSamplingFinish": False, "ModeSearch": False, "PathNumber": 45 if QUICK else 100}
for calls, particles in ((50, 20),) if QUICK else ((50, 100), (50, 1000), (100, 100), (100, 1000)):
    algorithm = otrare.GaussianProcessBound(otrare.usecases.PressureVessel().event, 0.1, 0.1)
    result = solve(algorithm, MaximumCallsNumber=calls, ParticleNumber=particles, **settings)
    rows.append([calls, particles, result.getBound(), result.getSurrogateSpread(), result.getEstimatorSpread()])
header = ["calls", "particles", "bound", "spread of the surrogate", "of the walks"]
show("An independent walk on each path: as published, calls reduce one spread and particles the other", header, *rows)
save(result.drawPathEstimates(), "perrin-paths")
