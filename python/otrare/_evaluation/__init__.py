"""Paid runs: the evaluator, the journal, the workers and external solvers."""

from .call import make_call
from .coarse import CoarseModel
from .command import buildCommandModel
from .evaluator import Evaluator
from .executors import check_executor, workers_on
from .fingerprint import describe_model, model_difference
from .journal import Journal
from .journal_file import JournalError
from .journal_writer import Asked, JournalOptions, JournalWriter
from .model import Model, check_gradients
from .models import Models
from .process_pool import ENDING_SIGNALS, ProcessPool
from .seeds import SEED, seeds_of, takes_seeds
from .shipping import Shipped
from .trajectory_journal import TrajectoryJournal
from .workers import Workers
