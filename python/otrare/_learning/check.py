"""The density of the fresh runs that check a surrogate's probability.

They come from where the surrogate fails, from the *border* around that, and from a smooth density that reaches much
further. With the surrogate's chance of failure for a control variate, their weighted mean corrects it without bias.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._problem import Array, weighed
from .._sampling import Mixture
from .pool import Pool

_BORDER_GROWTH = 4  # on the border that would just hold the failures so far: the next one seldom lies further
_WIDER_SCATTER = 2.0  # that the border is drawn for, since a model's own may have a heavy tail
_WIDEST_BORDER = 50  # times the probability; a failure further out is another mode, which must be learnt


@dataclass(frozen=True)
class _Tilted:
    """The input law times a function of the surrogate's safety, drawn by resampling a large pool."""

    pool: Pool
    tilt: Callable[[Array], Array]
    masses: Array

    @classmethod
    def of(cls, pool: Pool, tilt: Callable[[Array], Array]) -> "_Tilted":
        return cls(pool, tilt, pool.weights * (tilt(pool.prediction.run_safety) + 1e-300))

    @property
    def mass(self) -> float:
        return float(self.masses.sum())

    def sample(self, size: int, random: np.random.Generator) -> Array:
        return self.pool.points[random.choice(len(self.masses), size, p=self.masses / self.mass)]

    def log_ratio(self, u: Array) -> Array:
        tilts = self.tilt(self.pool.surrogate.predict(u).run_safety) * weighed(self.pool.weigher, u)
        return np.log(tilts + 1e-300) - math.log(self.mass)


class CheckDensity:
    """Among the failures it follows the chance of failure, to some power."""

    def __init__(self, pool: Pool, smooth: Mixture, shares: Array, power: float = 1.0) -> None:
        self.pool = pool
        self.shares = shares  # of the failures, the border and the smooth density
        masses = pool.weights * pool.chances
        self.probability = float(masses.sum())
        self.variation = pool.variation(masses)  # of that integral
        self._smooth = smooth
        # A draw's variance is least if it follows the root of a chance that no learning removes.
        power = min(power, 0.5) if pool.surrogate.is_stochastic else power
        self._caution = _WIDER_SCATTER if pool.surrogate.is_stochastic else 1.0
        self._core = _Tilted.of(pool, lambda safety: special.ndtr(-safety) ** power)
        self._order = np.argsort(pool.prediction.run_safety)
        self._borders: dict[float, _Tilted] = {}

    def mixture(self, width: float) -> Mixture:
        """With a border of so many times the probability. A part without a share is left out."""
        parts = (self._core, self._border(width), self._smooth)
        return Mixture(tuple(part for part, share in zip(parts, self.shares) if share), self.shares[self.shares > 0])

    def chances(self, u: Array) -> Array:
        """The control variate: that of a failure, times the weight that the point is expected to have."""
        return special.ndtr(-self.pool.surrogate.predict(u).run_safety) * weighed(self.pool.weigher, u)

    def extreme_terms(self, width: float) -> tuple[float, float]:
        """However well the draws agree, the next could be a safe run among the failures, or a failure in the border."""
        return -self._core.mass / self.shares[0], self._border(width).mass / self.shares[1]

    def width_to_hold(self, safety: float) -> float:
        """That of a border that reaches well beyond a failure of this safety."""
        safeties = self.pool.prediction.run_safety
        mass = self.pool.weights[(safeties > 0) & (safeties <= safety)].sum()
        return min(_BORDER_GROWTH * float(mass) / self.probability, _WIDEST_BORDER)

    def _border(self, width: float) -> _Tilted:
        """The least safe of what the surrogate takes for safe, and wherever it is in doubt."""
        if width not in self._borders:
            rank = np.searchsorted(np.cumsum(self.pool.weights[self._order]), (1 + width) * self.probability)
            edge = self.pool.prediction.run_safety[self._order].take(rank, mode="clip")

            def tilt(safety: Array) -> Array:
                doubt = 2 * np.sqrt(special.ndtr(safety / self._caution) * special.ndtr(-safety / self._caution))
                return np.maximum((safety > 0) & (safety <= edge), doubt)

            self._borders = {width: _Tilted.of(self.pool, tilt)}
        return self._borders[width]
