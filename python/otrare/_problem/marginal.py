"""One input's law, seen from its normal score."""

from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np
import openturns as ot
import scipy
from scipy import special

from . import compat
from .checks import Array
from .quantiles import Quantiles, quantiles_of
from .tails import Atoms, Tails, score_of

# Parameters in OpenTURNS' order.
CLOSED_FORMS: dict[str, Callable[..., Array]] = {
    "Normal": lambda z, mu, sigma: mu + sigma * z,
    "LogNormal": lambda z, mu, sigma, shift: shift + np.exp(mu + sigma * z),
    "Uniform": lambda z, a, b: np.where(z < 0, a + (b - a) * special.ndtr(z), b - (b - a) * special.ndtr(-z)),
    "Gumbel": lambda z, scale, shift: shift - scale * np.log(-special.log_ndtr(z)),
    "Exponential": lambda z, rate, shift: shift - special.log_ndtr(-z) / rate,
    "WeibullMin": lambda z, scale, shape, shift: shift + scale * (-special.log_ndtr(-z)) ** (1 / shape),
    "Gamma": lambda z, shape, rate, shift: shift + _gamma_quantile(z, shape) / rate,
    "Dirac": lambda z, value: value + np.zeros_like(z),
}
LARGEST_SCORE = 37.0  # beyond it a normal tail underflows
_MOST_FALL = 0.01  # of a cumulative distribution function: far more than the noise of one that is computed
_SOUND_SCORE = 7.0  # beyond it 1 - CDF has fewer than four digits
MOST_UNRESOLVED = 1e-4  # a law that is known no better is of no use for a rare event
_MOST_TABLES = 256  # that are kept: inputs often share a law, and results make their space again
_TELLING_SCORES = np.linspace(-12, 12, 49)
_JUST_PAST = 1e-6  # of the way to the next of those quantiles, which may all lie just short of an atom
_tables: dict[Hashable, list[tuple[Quantiles, Array, Array]]] = {}  # each with some values, and the tails there


class Marginal:
    def __init__(self, law: ot.Distribution) -> None:
        self.given, self.law = law, compat.native_distribution(law)
        self.kind, self.is_discrete = compat.class_name(self.law), self.law.isDiscrete()
        self.parameters = tuple(self.law.getParameter()) if self.kind in CLOSED_FORMS else ()

    @cached_property
    def tails(self) -> Tails:
        return Tails.of(self.law)

    @cached_property
    def is_constant(self) -> bool:
        return self.kind == "Dirac" or (self.is_discrete and len(self.tails.atoms) == 1)

    @property
    def is_tabulated(self) -> bool:
        return not self.parameters and not self.is_discrete

    @property
    def unresolved(self) -> float:
        """The mass that the map may misplace, since the law has no digits there."""
        if self.parameters:
            return 0.0
        return self.tails.beyond if isinstance(self.tails, Atoms) else self._table.unresolved

    @cached_property
    def atoms(self) -> tuple[Array, Array, Array]:
        """The values of a discrete law, with P(X <= value) and P(X > value)."""
        return self.tails.atoms, *self.tails(self.tails.atoms)

    def check(self, name: str) -> None:
        try:
            if (unresolved := self.unresolved) > MOST_UNRESOLVED:
                raise ValueError(f"its tails end or turn back while {unresolved:.2g} of its mass is left")
            if self.is_tabulated and (np.diff(self.tails(np.sort(self.tails.landmarks))[0]) < -_MOST_FALL).any():
                raise ValueError("its cumulative distribution function falls")
        except (ValueError, *compat.ERRORS) as error:
            if compat.is_interruption(error):
                raise KeyboardInterrupt from None
            raise ValueError(
                f"the law of input {name}, {self.law!s:.200}, cannot be used: {error}. Give it a cumulative "
                "distribution function that rises from 0 to 1, or compute it in the model from simpler inputs."
            ) from None

    def from_score(self, z: Array) -> Array:
        z = np.minimum(np.maximum(z, -LARGEST_SCORE), LARGEST_SCORE)  # np.clip is slow on few values
        if self.parameters:
            return CLOSED_FORMS[self.kind](z, *self.parameters)
        return self.tails.at_scores(z) if isinstance(self.tails, Atoms) else self._invert(z)

    def to_score(self, x: Array) -> Array:
        """For an atom, the score of the middle of its mass."""
        if self.kind == "Normal":
            return (x - self.parameters[0]) / self.parameters[1]
        if self.is_constant or not len(x):
            return np.zeros_like(x)
        if isinstance(self.tails, Atoms):  # a value that was rounded stands for the nearest atom
            atoms = self.tails.atoms
            x = atoms[np.searchsorted(atoms[:-1] / 2 + atoms[1:] / 2, x)]
        z = self.tails.scores(x)
        if self.is_tabulated and (is_far := ~(np.abs(z) < _SOUND_SCORE)).any():
            z[is_far] = self._table.inverse(x[is_far])
        if (is_atom := np.isin(x, self.tails.atoms)).any():
            sides = self.tails(x[is_atom]), self.tails(np.nextafter(x[is_atom], -np.inf))
            z[is_atom] = score_of(*np.mean(sides, axis=0))
        return np.clip(z, -LARGEST_SCORE, LARGEST_SCORE)

    def _invert(self, z: Array) -> Array:
        return self._table(z)

    @cached_property
    def _table(self) -> Quantiles:
        # OpenTURNS prints six digits, and nothing of a law in Python: only the tails tell that it is the same.
        tails, key = self.tails, (self.kind, self.tails.landmarks.tobytes())
        for table, x, known in _tables.get(key, ()):
            if np.array_equal(tails(x), known, equal_nan=True):
                return table
        if sum(map(len, _tables.values())) >= _MOST_TABLES:
            _tables.clear()
        table = quantiles_of(tails)
        x = table(_TELLING_SCORES)
        x[:-1] += _JUST_PAST * np.diff(x)
        _tables.setdefault(key, []).append((table, x, np.array(tails(x))))
        return table


class FleetingMarginal(Marginal):
    """Serves one draw, so it is solved for, within its numerical range."""

    def _invert(self, z: Array) -> Array:
        law, score = self.law, float(z[0])
        lower, upper, tail = (
            law.getRange().getLowerBound()[0],
            law.getRange().getUpperBound()[0],
            special.ndtr(-abs(score)),
        )

        def excess(x: float) -> float:
            return law.computeCDF(x) - tail if score < 0 else tail - law.computeComplementaryCDF(x)

        if excess(lower) >= 0 or excess(upper) <= 0:
            return np.array([lower if excess(lower) >= 0 else upper])
        return np.array([scipy.optimize.brentq(excess, lower, upper, xtol=1e-300, rtol=1e-13, maxiter=2000)])


def _gamma_quantile(z: Array, shape: Array | float) -> Array:
    x, low, shape = np.empty_like(z), z < 0, np.broadcast_to(shape, z.shape)
    x[low] = special.gammaincinv(shape[low], special.ndtr(z[low]))
    x[~low] = special.gammainccinv(shape[~low], special.ndtr(-z[~low]))
    return x
