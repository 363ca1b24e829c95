"""The algorithm base: settings, limits, callbacks, and the driver that answers a study."""

from .algorithm import Algorithm, fired_rules, without_rules
from .initial_design import DesignAlgorithm, InitialDesign, as_runs, is_near, telling_rows
from .journalled import SimulatingAlgorithm
from .model_algorithm import ModelAlgorithm
from .openturns_api import Convergent, Sampling
from .part import Part
from .repeat import check_repeatable
from .rules import Rule
from .run import Run
from .settings import setting
from .solvers import Steered, Stochastic
from .study import Answer, Batch, Simulations, Steps, Stopped, Study, answer_with, divisible, relayed
