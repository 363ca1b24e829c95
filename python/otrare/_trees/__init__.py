"""Fault trees: their logic, their exact probabilities, and the Open-PSA files that describe them."""

from .diagram import MOST_BASIC_EVENTS
from .fault_tree import FaultTree
from .open_psa import Gate, read_gates
from .psa_data import Data, Failure
from .psa_document import Document
