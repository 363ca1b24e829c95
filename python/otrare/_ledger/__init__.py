"""The trusted core: it turns runs into bounds, and alone spends the chance of error. All else only steers.

It imports numpy and SciPy, and nothing of ours. docs/theorem.md states what it proves. Read it in this order:
``betting``, ``account``, ``stream``, ``density``, ``score``, ``trial``, ``ledger``.
"""

from .account import LOWER, UPPER, Account, Mass, error_share, run_error
from .betting import RUN_BETS, Bets, Tally, highest_mean, log_wealth, lowest_mean
from .density import Density, Slab
from .ledger import Ledger, digest
from .score import Score
from .trial import BEYOND, CHUNK, SAMPLED, Trial
