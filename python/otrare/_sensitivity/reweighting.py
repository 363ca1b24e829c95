"""The weights that turn a sample of the nominal joint law into one of a perturbed joint law."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from .._problem import Array, StandardSpace, checks, has_density
from .perturbations import Input, NoSolution, Perturbation, Tilt, change_moments, shift_quantile

KINDS = ("mean", "variance", "quantile")
SPACES = ("physical", "standard")


def can_reweight(space: StandardSpace) -> bool:
    return space.independent or (space.has_copula and has_density(space.distribution))


class Reweighting:
    """Perturbs marginals and keeps the copula."""

    def __init__(self, space: StandardSpace, names: list[str], points: Array) -> None:
        if not can_reweight(space):
            raise ValueError(
                "result has dependent inputs that are not continuous marginals under a copula with a density, so there "
                "is none to keep while a marginal is perturbed. Compute them in the model from independent inputs."
            )
        self.space, self.size = space, len(points)
        self.inputs = list(map(Input, names, space.marginals, points.T))

    def input(self, value: int | str) -> Input:
        return self.inputs[checks.input_index("input", value, [input.name for input in self.inputs])]

    def log_ratio(self, perturbations: Sequence[Perturbation]) -> Array:
        """At each point, for perturbations of different inputs."""
        total = sum((perturbation.sample_log_ratio() for perturbation in perturbations), np.zeros(self.size))
        if self.space.independent:
            return total
        # The copula is the same function, but of other ranks.
        scores = self._scores.copy()
        for perturbation in perturbations:
            scores[:, self.inputs.index(perturbation.input)] = perturbation.sample_scores
        return total + self._log_copula(scores) - self._nominal_log_copula

    def tilt_table(self, perturbations: Sequence[Perturbation]) -> tuple[Array, Array] | None:
        """Coefficients and features whose product is the log-ratio of each perturbation, if they are tilts alike."""
        tilts = [perturbation for perturbation in perturbations if isinstance(perturbation, Tilt)]
        are_alike = len(tilts) == len(perturbations) and len({(t.input, t.standard) for t in tilts}) == 1
        if not (self.space.independent and are_alike):
            return None
        t = tilts[0].input.features(tilts[0].standard)
        return np.array([tilt.coefficients for tilt in tilts]), np.array([np.ones_like(t), t, t * t])

    @cached_property
    def _scores(self) -> Array:
        return np.column_stack([input.scores for input in self.inputs])

    @cached_property
    def _nominal_log_copula(self) -> Array:
        return self._log_copula(self._scores)

    def _log_copula(self, scores: Array) -> Array:
        ranks = np.clip(special.ndtr(scores), 1e-15, 1 - 1e-15)
        return np.array(self.space.distribution.getCopula().computeLogPDF(ranks))[:, 0].clip(-1e4)


def perturb(input: Input, kind: str, delta: float, space: str, quantile_level: float) -> Perturbation | None:
    """The perturbation of one characteristic; None for a constant input, which has nothing to perturb."""
    kind, space = checks.choice("kind", kind, KINDS), checks.choice("space", space, SPACES)
    delta = checks.finite("delta", delta)
    if kind == "variance" and delta <= -1:
        raise NoSolution(f"delta is a relative change of the variance, so it must exceed -1, got {delta!r}")
    if input.marginal.is_constant:
        return None
    if kind == "quantile":
        return shift_quantile(input, checks.probability("quantileLevel", quantile_level), delta, space)
    shift, factor = (delta, None) if kind == "mean" else (0.0, (1 + delta) ** 0.5)
    return change_moments(input, shift, factor, space)
