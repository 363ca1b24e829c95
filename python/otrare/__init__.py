"""Rare-event reliability for OpenTURNS. The names below and those of ``otrare.usecases`` are the public API."""

from . import usecases
from ._base.certificate import Certificate
from ._base.failure_sample import WeightedFailureSample
from ._base.journal import Journal, JournalError
from ._base.result import VERSION as __version__
from ._base.result import ProbabilityResult
from ._particles.moving_particles import MovingParticles, MovingParticlesResult
from ._particles.planner import CertificationPlanner
from ._particles.quantile import MovingParticlesQuantile, MovingParticlesQuantileResult
from ._wilks.wilks import WilksBound, WilksBoundResult

__all__ = [
    "Certificate",
    "CertificationPlanner",
    "Journal",
    "JournalError",
    "MovingParticles",
    "MovingParticlesQuantile",
    "MovingParticlesQuantileResult",
    "MovingParticlesResult",
    "ProbabilityResult",
    "WeightedFailureSample",
    "WilksBound",
    "WilksBoundResult",
    "__version__",
    "usecases",
]
