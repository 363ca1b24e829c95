"""Looks for what a method has not seen: failure modes that the output hides, and crashes that may happen anywhere."""

from .crashes import LEAST_PLAIN_DRAWS
from .descent import Descent, width
from .exposure import filter_exposure, leaning_exposure, union_probability
from .probes import LEAST_PROBES, spread_out
from .search import Guide, Power, Search
from .study import HIGHEST_ORDER, ModeSearching, SearchedStudy
