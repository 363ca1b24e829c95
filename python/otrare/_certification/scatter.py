"""What a model that draws random numbers may fail by, beyond the zones of a trial.

No run goes there, so the bound adds what would fail if the scatter were larger than it looks: large enough to bring the
probability up to the risk, or as large as the worst runs suggest.
"""

import numpy as np
import scipy
from scipy import special

from .._problem import Array
from .ranking import Ranking

_MOST_DOUBT = 2.5  # on a scatter that looks normal: the far tail of Student's law is like that of a normal one so wide
_TAILS = (0.05, 0.01)  # the shares of the worst runs that are looked at


class Scatter:
    """``errors`` are those of some runs towards failing, in the standard deviations of the ranking's surrogate."""

    def __init__(self, ranking: Ranking, risk: float, errors: Array) -> None:
        def masses(factor: float) -> Array:
            return ranking.weights * special.ndtr(-ranking.safeties / factor)

        def excess(factor: float) -> float:
            return float(masses(factor).sum()) - risk

        if excess(1.0) >= 0:
            to_risk = 1.0
        elif excess(_MOST_DOUBT) <= 0:
            to_risk = _MOST_DOUBT
        else:
            to_risk = scipy.optimize.brentq(excess, 1.0, _MOST_DOUBT)
        factor = max(to_risk, _tail_factor(errors))
        self._ranks = np.cumsum(ranking.weights)
        self._beyond = np.cumsum(masses(factor)[::-1])[::-1]

    def beyond(self, rank: float) -> float:
        return float(np.interp(rank, self._ranks, self._beyond)) if rank < 1 else 0.0


def _tail_factor(errors: Array) -> float:
    """The worst errors over those of a normal law; squared, since failures lie about twice as far out in the tail."""
    worst = np.sort(errors[np.isfinite(errors)])[::-1]
    normal = -special.ndtri((np.arange(len(worst)) + 0.5) / len(worst))
    counts = [count for share in _TAILS if (count := int(share * len(worst))) > 1]
    return max((max(worst[:count].sum() / normal[:count].sum(), 0.0) ** 2 for count in counts), default=1.0)
