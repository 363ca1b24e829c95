"""How a process sees a level, which is the last coordinate of a point."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import special

from .._problem import Array, LevelSpace
from .features import Features
from .process import Process

_SPREAD = 6.0  # of the level's feature over the range: about that of the other inputs in a design
_NETWORK_SPREAD = 12.0  # the same: the level alone takes the index from its rarest to certain failure
_NETWORK_OFFSET = 0.05
_NEAR_ZERO = 1e-3  # of the range, which is added to a level before its logarithm
_MOST_POWER = 3.0  # of the level, in the size of a margin
_POWER_PENALTY = 3.0  # on the log-likelihood, as in a test at about 1%


@dataclass(frozen=True)
class LevelFeatures:
    inner: Features
    offset: float | None  # if the level is seen through its logarithm: its lower end, over its range
    jumps: tuple[float, ...] = ()  # fractions of the range, each with a feature that tells the side
    spread: float = _SPREAD
    centre: float = 0.0

    @classmethod
    def choices(cls, space: LevelSpace, jumps: tuple[float, ...]) -> list["LevelFeatures"]:
        offsets: list[float | None] = [None]
        if space.lower >= 0:
            offsets.append(space.lower / (space.upper - space.lower) or _NEAR_ZERO)
        return [cls(inner, offset, jumps) for inner in Features.choices(space.others) for offset in offsets]

    @classmethod
    def of_scores(cls, space: LevelSpace, jumps: tuple[float, ...]) -> "LevelFeatures":
        """For a network: the level is centred, and a logarithm takes it over no more than a factor of twenty."""
        offset = None if space.lower < 0 else max(space.lower / (space.upper - space.lower), _NETWORK_OFFSET)
        return cls(Features.normal_scores(space.others), offset, jumps, _NETWORK_SPREAD, 0.5)

    @property
    def dimension(self) -> int:
        return self.inner.dimension

    @property
    def has_radius(self) -> bool:
        return self.inner.has_radius

    @property
    def mixing(self) -> Array | None:
        return self.inner.mixing

    def __call__(self, u: Array) -> Array:
        level = special.ndtr(u[:, -1])
        sides = [_SPREAD / 2 * (level > jump) for jump in self.jumps]
        if self.offset is not None:
            level = np.log1p(level / self.offset) / math.log1p(1 / self.offset)
        inputs, radius = np.hsplit(self.inner(u[:, :-1]), [self.dimension])
        return np.column_stack([inputs, self.spread * (level - self.centre), *sides, radius])


@dataclass(frozen=True)
class Unit:
    """Of a margin. Its size often grows as a power of the level, which a stationary process cannot follow."""

    offset: float | None  # the lower level, over the range; if that is not positive, the growth is exponential
    power: float = 0.0

    @classmethod
    def of(cls, space: LevelSpace) -> "Unit":
        return cls(space.lower / (space.upper - space.lower) if space.lower > 0 else None)

    def __call__(self, u: Array) -> Array:
        fractions = special.ndtr(u[:, -1])
        return (np.exp(fractions) if self.offset is None else fractions + self.offset) ** self.power

    def likeliest(self, choices: list[LevelFeatures], u: Array, margins: Array, groups: list[Array]) -> "Unit":
        """Starting from this one, with a process for each group of runs. No growth, unless they show one clearly."""

        def fitted(power: float, rows: Array) -> Process:
            values = (margins / replace(self, power=power)(u))[rows]
            designs = [features(u[rows]) for features in choices]
            fits = [Process(x, values, np.ones(x.shape[1])).fitted(False, True, cohesion=1.0) for x in designs]
            return min(fits, key=lambda process: process.misfit(restricted=False))

        def misfit(power: float, processes: list[Process]) -> float:
            total = 0.0
            for process, rows in zip(processes, groups):
                units = replace(self, power=power)(u[rows])
                total += replace(process, values=margins[rows] / units).misfit(restricted=False) + np.log(units).sum()
            return total

        power = self.power
        for _ in range(2):
            processes = [fitted(power, rows) for rows in groups]
            bounds = -_MOST_POWER, _MOST_POWER
            best = scipy.optimize.minimize_scalar(misfit, bounds=bounds, args=(processes,), method="bounded")
            power = float(best.x)
        is_clear = best.fun + _POWER_PENALTY < misfit(0.0, [fitted(0.0, rows) for rows in groups])
        return replace(self, power=power if is_clear else 0.0)
