"""Looks for what a method has not seen: failure modes that the output hides, and crashes that may happen anywhere."""

from .descent import width
from .probing import FEW_INPUTS, LEAST_PROBES, Guide, Search
from .study import ModeSearching, SearchedStudy
