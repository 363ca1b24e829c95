"""Regression engines on arrays: Gaussian processes."""

from .margin_model import Features, MarginModel
from .process import COVARIANCES, TRENDS, Process
