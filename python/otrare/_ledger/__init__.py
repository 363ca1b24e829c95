"""The trusted core: it turns runs into bounds, and alone spends the chance of error. All else only steers.

It imports numpy and SciPy, and nothing of ours. docs/theorem.md states what it proves. Read it in this order:
``betting``, ``account``, ``stream``, ``density``, ``score``, ``shift``, ``envelope``, ``trial``, ``ledger``.
"""

from .account import (
    LIKELIHOOD,
    LOWER,
    UPPER,
    Account,
    Mass,
    conditional_bounds,
    error_share,
    likelihood_bounds,
    run_bets,
    run_error,
)
from .betting import RUN_BETS, Bets, Tally, highest_mean, log_wealth, lowest_mean
from .density import Density, Slab
from .envelope import Envelope
from .ledger import Ledger, digest
from .score import Score
from .shift import Bend, Shift
from .trial import BEYOND, CHUNK, SAMPLED, Trial
