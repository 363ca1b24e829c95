"""Fault trees: their logic, their exact probabilities, and the Open-PSA files that describe them."""

from .fault_tree import FaultTree
from .open_psa import Gate
from .psa_data import Data, Failure
from .psa_document import Document
