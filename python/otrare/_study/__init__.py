"""The algorithm base: settings, limits, callbacks, and the driver that answers a study."""

from .algorithm import Algorithm, Convergent, ModelAlgorithm, Sampling
from .initial_design import DesignAlgorithm, InitialDesign
from .run import Run
from .settings import setting
from .study import Answer, Batch, Simulations, Steps, Stopped, Study, answer_with, divisible
