"""Regression engines on arrays: Gaussian processes, and patches of a limit state."""

from .features import Features
from .margin_model import MarginModel
from .process import COVARIANCES, TRENDS, Process
from .surface import Surface
