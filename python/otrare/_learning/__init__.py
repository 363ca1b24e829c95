"""The one engine of the surrogate methods: a scored pool, a learner and its stopping rules, and checking draws."""

from .check import CheckDensity
from .classifier import Classifier
from .criteria import CRITERIA
from .design import initial_points, initial_size
from .explorer import Explorer
from .family import FamilyStudy
from .family_check import SURE, WINDOW, FamilyCheck
from .learner import Learner
from .outlook import Outlook
from .pool import AIMING_SIZE, FLOOR, Pool, Ranks, aimed_proposal, scored_pool, sharp_pool
from .scope import DEFAULTS, WIDE_BATCH_SHARE, Scope
from .stopping import GapBelow, Learnt, StoppingRule, Until
