"""Models of real physics, and the sampling that gives their reference probabilities.

`python validation/physical_model.py [names]` computes the references again, with numpy, SciPy and OpenTURNS alone.
It asks of a run only whether it fails, so that no jump or plateau in an output can lead it astray.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import openturns as ot
from scipy import cluster, optimize, special

BATCH = 4000  # small enough for a model's arrays to stay in the cache
SCORES = np.linspace(-8, 8, 8001)  # the normal scores at which each law is tabulated


class Limit(NamedTuple):
    threshold: float
    fails_above: bool


def above(threshold: float) -> Limit:
    return Limit(threshold, fails_above=True)


def below(threshold: float) -> Limit:
    return Limit(threshold, fails_above=False)


@dataclass
class Physical:
    distribution: ot.Distribution  # its copula is independent or normal
    function: Callable[[np.ndarray], np.ndarray]  # from (runs, inputs) to (runs, outputs)
    limits: list[Limit]  # one for each output
    probability: float
    relative_error: float  # the standard error of the probability, over the probability
    cut_sets: list[list[int]] | None = None  # it fails if all the outputs of one do; by default, if any output does
    runs: int = 0  # counted inside the model

    @property
    def dimension(self) -> int:
        return self.distribution.getDimension()

    @cached_property
    def model(self) -> ot.Function:
        def solve(x: ot.Sample) -> np.ndarray:
            self.runs += len(x)
            return self.function(np.asarray(x))

        return ot.PythonFunction(self.dimension, len(self.limits), func_sample=solve)

    @property
    def event(self) -> ot.RandomVector:
        inputs = ot.RandomVector(self.distribution)
        events = []
        for rank, limit in enumerate(self.limits):
            output = self.model.getMarginal(rank) if len(self.limits) > 1 else self.model
            operator = ot.Greater() if limit.fails_above else ot.Less()
            events.append(ot.ThresholdEvent(ot.CompositeRandomVector(output, inputs), operator, limit.threshold))
        cuts = [ot.IntersectionEvent([events[k] for k in cut]) if cut[1:] else events[cut[0]] for cut in self._cuts]
        return ot.UnionEvent(cuts) if len(cuts) > 1 else cuts[0]

    def fails(self, outputs: np.ndarray) -> np.ndarray:
        thresholds, fails_above = np.array(self.limits).T
        is_beyond = np.where(fails_above, outputs > thresholds, outputs < thresholds)
        return np.any([is_beyond[:, cut].all(axis=1) for cut in self._cuts], axis=0)

    def fails_at_standard(self, u: np.ndarray) -> np.ndarray:
        batches = (self.to_physical(u[start : start + BATCH]) for start in range(0, len(u), BATCH))
        return np.concatenate([self.fails(self.function(x)) for x in batches])

    def to_physical(self, u: np.ndarray) -> np.ndarray:
        """Nataf's transformation, from tables: that of OpenTURNS would take longer than most of the models."""
        scores = np.clip(self._cholesky @ u.T, SCORES[0], SCORES[-1] - 1e-9)
        places = (scores - SCORES[0]) / (SCORES[1] - SCORES[0])
        cells = places.astype(np.intp)
        places -= cells
        cells += len(SCORES) * np.arange(self.dimension)[:, None]
        left = self._quantiles.take(cells)
        return (left + places * (self._quantiles.take(cells + 1) - left)).T

    @property
    def _cuts(self) -> list[list[int]]:
        return self.cut_sets or [[k] for k in range(len(self.limits))]

    @cached_property
    def _cholesky(self) -> np.ndarray:
        return np.linalg.cholesky(np.sin(np.pi / 2 * np.array(self.distribution.getKendallTau())))

    @cached_property
    def _quantiles(self) -> np.ndarray:
        tails = special.ndtr(-np.abs(SCORES))
        laws = [self.distribution.getMarginal(k) for k in range(self.dimension)]
        lower = [np.ravel(law.computeQuantile(tails)) for law in laws]
        upper = [np.ravel(law.computeQuantile(tails, True)) for law in laws]
        return np.where(SCORES < 0, lower, upper)


def joint(laws: list[ot.Distribution], correlations: dict[tuple[int, int], float] | None = None) -> ot.Distribution:
    """The correlations are those of the normal scores, by pairs of ranks."""
    if correlations is None:
        return ot.Distribution(ot.JointDistribution(laws))
    matrix = ot.CorrelationMatrix(len(laws))
    for pair, correlation in correlations.items():
        matrix[pair] = correlation
    return ot.Distribution(ot.JointDistribution(laws, ot.NormalCopula(matrix)))


def markov_field(places: np.ndarray, length: float) -> dict[tuple[int, int], float]:
    """The correlations of the first inputs, if they are the values of a field at those places."""
    return {(i, j): float(np.exp(-abs(places[i] - places[j]) / length)) for i in range(len(places)) for j in range(i)}


def locate_failures(case: Physical, random: np.random.Generator, size: int = 20_000) -> tuple[np.ndarray, float]:
    """Failures in the standard space, and a rough probability.

    Inputs of a wider spread fail often and in every way. Their failures are resampled and moved as it narrows to 1.
    """
    for spread in np.arange(1.25, 4.01, 0.25):
        if case.fails_at_standard(spread * random.standard_normal((size, case.dimension))).mean() > 0.02:
            break
    found = []
    while sum(map(len, found)) < size:
        u = spread * random.standard_normal((size, case.dimension))
        found.append(u[case.fails_at_standard(u)])
    points = np.vstack(found)
    probability = len(points) / (size * len(found))
    step = 0.5
    while spread > 1:
        narrower = _next_spread(points, spread)
        weights = np.exp(_log_ratio(points, narrower, spread))
        probability *= weights.mean()
        points = points[random.choice(len(points), size, p=weights / weights.sum())]
        spread = narrower
        for _ in range(8):
            moved = np.sqrt(1 - step**2) * points + step * spread * random.standard_normal(points.shape)
            still_fails = case.fails_at_standard(moved)
            points[still_fails] = moved[still_fails]
            step = min(step * np.exp(still_fails.mean() - 0.35), 1.0)
    return points, float(probability)


def _log_ratio(u: np.ndarray, spread: float, other: float) -> np.ndarray:
    """Of two centred normal densities."""
    return (other**-2 - spread**-2) * np.einsum("nd,nd->n", u, u) / 2 + u.shape[1] * np.log(other / spread)


def _next_spread(points: np.ndarray, spread: float) -> float:
    """The narrowest at which the weights are still worth 70% of the points."""

    def surplus(narrower: float) -> float:
        logs = _log_ratio(points, narrower, spread)
        weights = np.exp(logs - logs.max())
        return weights.mean() ** 2 / np.mean(weights**2) - 0.7

    return 1.0 if surplus(1.0) > 0 else optimize.brentq(surplus, 1.0, spread)


def importance_sampling(
    case: Physical, failures: np.ndarray, random: np.random.Generator, size: int
) -> tuple[float, float]:
    """The probability and its relative standard error, from unit normal laws about clusters of the failures.

    A tenth of the draws come from a wide centred law, which bounds the weight of a failure far from all the clusters.
    """
    starts = random.permutation(np.unique(failures, axis=0))[:100]
    centres, labels = cluster.vq.kmeans2(failures, starts, minit="matrix")
    shares = np.sqrt(np.bincount(labels, minlength=len(centres)))  # the root favours the rarer ways to fail
    shares /= shares.sum()
    spread = max(np.sqrt(np.mean(failures**2)), 1.1)
    terms = []
    for _ in range(size // BATCH):
        noise = random.standard_normal((BATCH, case.dimension))
        is_wide = random.random((BATCH, 1)) < 0.1
        u = np.where(is_wide, spread * noise, centres[random.choice(len(centres), BATCH, p=shares)] + noise)
        u = u[case.fails_at_standard(u)]
        near = np.exp(u @ centres.T - (centres**2).sum(axis=1) / 2) @ shares
        terms.append(1 / (0.9 * near + 0.1 * np.exp(_log_ratio(u, spread, 1.0))))
    weights = np.concatenate(terms)
    draws = BATCH * len(terms)
    return float(weights.sum() / draws), float(np.sqrt(weights @ weights / weights.sum() ** 2 - 1 / draws))


def count_failures(case: Physical, random: np.random.Generator, size: int) -> int:
    """By plain Monte Carlo."""
    sizes = (min(BATCH, size - start) for start in range(0, size, BATCH))
    return sum(int(case.fails_at_standard(random.standard_normal((n, case.dimension))).sum()) for n in sizes)


def main() -> None:
    # Both import this module.
    from physical_development import DEVELOPMENT
    from physical_held_out import HELD_OUT

    models = DEVELOPMENT | HELD_OUT
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="by default, all the models")
    parser.add_argument("--draws", type=int, default=4_000_000, help="of importance sampling")
    parser.add_argument("--plain", type=int, default=10_000_000, help="draws of plain Monte Carlo, as a cross-check")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.names) - set(models):
        parser.error(f"no model is named {sorted(unknown)}: choose among {list(models)}")
    for name in options.names or models:
        case = models[name]()
        random = np.random.default_rng(options.seed)
        failures, rough = locate_failures(case, random)
        probability, error = importance_sampling(case, failures, random, options.draws)
        line = f"{name}: {probability:.3e} ± {error:.1%}, recorded {case.probability:.3e}, by narrowing {rough:.2e}"
        if options.plain:
            count = count_failures(case, random, options.plain)
            line += f", {count} plain failures for {probability * options.plain:.0f} expected"
        print(line, flush=True)


if __name__ == "__main__":
    main()
