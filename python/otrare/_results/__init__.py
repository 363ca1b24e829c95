"""What is answered: estimates, certificates, failure samples, graphs and their stored form."""

from .bracket import Bracket, Checked
from .certificate import Certificate, index_of_risk, lacks_outputs, risk_in_words
from .coarse import MOST_COARSE_ERROR, CoarseRecord
from .conditional import Conditional, Quotient
from .estimate import (
    UNKNOWN,
    Asymptotic,
    Binomial,
    Ceiling,
    Estimate,
    LogNormal,
    Sum,
    WeightedMean,
    Widened,
    as_lognormal,
    weighted_sum,
    widened,
)
from .evidence import Criteria, Evidence, LocatedMode, Member, ThinnedRuns
from .failure_sample import MOST_STORED_NUMBERS, WeightedFailureSample, failures_of
from .output_sample import OutputSample
from .passage import Passage
from .probability import ProbabilityResult
from .result import VERSION, Record, Result, Searched, Subject, Trace, interval, json_ready, unresolved_warnings
from .search import ESCAPE, STATED_ORDERS, Probes, SearchRecord, reliability_index, tolerated_escape
from .sequential import Sequential
from .storage import Versioned, assemble, stored, upgrades
from .update import Update
from .updated import Updated
from .weights import WeightSums, effective_size, log_sum_exp, resample
