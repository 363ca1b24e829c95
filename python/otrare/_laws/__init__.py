"""Laws in doubt: what is known of an input, the worst law that fits it, and the study of them all."""

from . import spread
from .doubt import Doubt, Member, spanning
from .fit import Fit
from .laws import UncertainLaw
from .result import Supremum, caveats, describe_inputs
from .scope import LawScope
from .space import CoverSpace, LawView, laws_by_rank
from .sweep import sweep
from .worst import Worst, WorstSearch
