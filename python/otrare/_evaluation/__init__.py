"""Paid runs: the evaluator, the journal and the workers."""

from .evaluator import Evaluator
from .journal import Journal
from .journal_file import JournalError
from .journal_writer import Asked, JournalOptions, JournalWriter
from .model import Model, check_gradients, restore_ctrl_c
from .workers import Shipped, Workers, check_executor
