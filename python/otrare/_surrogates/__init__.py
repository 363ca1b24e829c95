"""What stands for the model: one surrogate of Gaussian processes, polynomials and half-spaces; patches of a limit."""

from .features import MANY_INPUTS, MOST_PROCESS_INPUTS, Features
from .fitter import Fitter, Output, fit_polynomials, least_runs
from .level import LevelFeatures, Unit
from .margin_model import MarginModel
from .margins import FEW_VALUES, finite_margins
from .network import Network
from .parts import ModePart, Piece
from .polynomial import Polynomial
from .probit import Probit
from .process import COVARIANCES, TRENDS, Process
from .record import MetaModel, SurrogateRecord
from .surface import Surface
from .surrogate import Prediction, Surrogate, View
from .system import System
