"""What stands for the model: one surrogate, made of Gaussian processes and half-spaces; patches of a limit."""

from .features import Features
from .fitter import Fitter, Output, least_runs
from .level import LevelFeatures, Unit
from .margin_model import FEW_VALUES, MarginModel
from .parts import ModePart, Piece
from .process import COVARIANCES, TRENDS, Process
from .record import MetaModel, SurrogateRecord
from .surface import Surface
from .surrogate import Prediction, Surrogate
