"""Rare-event reliability for OpenTURNS. The names below and those of ``otrare.usecases`` are the public API."""

from . import usecases
from ._base.certificate import Certificate
from ._base.failure_sample import WeightedFailureSample
from ._base.journal import Journal, JournalError
from ._base.result import VERSION as __version__
from ._base.result import ProbabilityResult
from ._kriging.regression import GaussianProcessSurrogate
from ._particles.moving_particles import MovingParticles, MovingParticlesResult
from ._particles.planner import CertificationPlanner
from ._particles.quantile import MovingParticlesQuantile, MovingParticlesQuantileResult
from ._sensitivity.perturbed_law import PerturbedLawIndices
from ._sensitivity.quantile import PerturbedLawQuantileIndices
from ._sensitivity.robustness import RobustnessIndices
from ._sensitivity.sobol import ReliabilitySobolIndices
from ._wilks.wilks import WilksBound, WilksBoundResult

__all__ = [
    "Certificate",
    "CertificationPlanner",
    "GaussianProcessSurrogate",
    "Journal",
    "JournalError",
    "MovingParticles",
    "MovingParticlesQuantile",
    "MovingParticlesQuantileResult",
    "MovingParticlesResult",
    "PerturbedLawIndices",
    "PerturbedLawQuantileIndices",
    "ProbabilityResult",
    "ReliabilitySobolIndices",
    "RobustnessIndices",
    "WeightedFailureSample",
    "WilksBound",
    "WilksBoundResult",
    "__version__",
    "usecases",
]
