"""Regression engines on arrays: Gaussian processes."""

from .features import Features
from .margin_model import MarginModel
from .process import COVARIANCES, TRENDS, Process
