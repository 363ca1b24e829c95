"""The quantiles of a law against its normal score, when it may mix atoms with a density."""

from contextlib import suppress

import numpy as np
from scipy import special

from .checks import Array
from .table import Table, tabulate
from .tails import Atoms, Mixed, Tails, score_of

_NEGLIGIBLE = 1e-12  # of unresolved mass: about what OpenTURNS leaves out of a discrete law


class AroundAtoms:
    """The atoms are placed exactly, and only the rest of the law is tabulated.

    A table of the whole takes many atoms for noise, and one in a far tail for the place where the digits end.
    """

    def __init__(self, tails: Tails) -> None:
        discrete = [(weight, leaf) for weight, leaf in tails.leaves() if isinstance(leaf, Atoms)]
        others = [(weight, leaf) for weight, leaf in tails.leaves() if not isinstance(leaf, Atoms)]
        self._weight = sum(weight for weight, _ in others)
        self._rest = tabulate(Mixed(*zip(*others)))
        self.unresolved = self._weight * self._rest.unresolved + sum(weight * leaf.beyond for weight, leaf in discrete)
        self._atoms = np.unique(np.concatenate([leaf.atoms for _, leaf in discrete]))
        self._edges = np.concatenate([[-np.inf], self._atoms, [np.inf]])
        # For each stretch between edges, the mass of the atoms below it and that of those above it.
        self._masses = np.sum([weight * np.array(leaf(self._edges[:-1])) for weight, leaf in discrete], axis=0)
        self._first_scores = np.append(tails.scores(np.nextafter(self._atoms, -np.inf)), np.inf)
        self._last_scores = np.maximum.accumulate(tails.scores(self._atoms))

    def __call__(self, z: Array) -> Array:
        stretch = np.searchsorted(self._last_scores, z)
        side = np.where(z < 0, -1, 1)
        of_atoms = np.where(z < 0, *self._masses[:, stretch])
        tail = (special.ndtr(-np.abs(z)) - of_atoms) / self._weight
        x = self._rest(-side * special.ndtri(tail.clip(0, 1)))
        next_atom = self._edges[stretch + 1]
        return np.where(z >= self._first_scores[stretch], next_atom, x.clip(self._edges[stretch], next_atom))

    def inverse(self, x: Array) -> Array:
        below, above = self._masses[:, np.searchsorted(self._atoms, x, "right")]
        z = self._rest.inverse(x)
        return score_of(below + self._weight * special.ndtr(z), above + self._weight * special.ndtr(-z))


Quantiles = Table | AroundAtoms


def quantiles_of(tails: Tails) -> Quantiles:
    if not any(isinstance(leaf, Atoms) for _, leaf in tails.leaves()):
        return tabulate(tails)
    # Journals hold the points of the whole law's table, so it is kept wherever it loses nothing.
    with suppress(ValueError), np.errstate(all="ignore"):
        if (whole := tabulate(tails)).unresolved <= _NEGLIGIBLE:
            return whole
    return AroundAtoms(tails)
