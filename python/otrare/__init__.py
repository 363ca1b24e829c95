"""Rare-event reliability for OpenTURNS. The names below and those of ``otrare.usecases`` are the public API."""

from . import _format1, usecases
from ._certification.certification import Certification
from ._certification.result import CertificationResult, SequentialCertificate
from ._evaluation import Journal, JournalError, buildCommandModel
from ._fragility.analysis import FragilityAnalysis
from ._fragility.result import FragilityResult
from ._kriging.active import ActiveKriging, ActiveKrigingResult
from ._kriging.bound import GaussianProcessBound, GaussianProcessBoundResult
from ._kriging.importance import BayesianImportanceSampling, MetaImportanceSampling, SurrogateImportanceSamplingResult
from ._kriging.regression import GaussianProcessSurrogate
from ._monotone.quantile import MonotoneQuantile, MonotoneQuantileResult
from ._monotone.reliability import MonotoneReliability, MonotoneReliabilityResult
from ._particles.moving_particles import MovingParticles
from ._particles.planner import CertificationPlanner
from ._particles.quantile import MovingParticlesQuantile, MovingParticlesQuantileResult
from ._particles.result import MovingParticlesResult
from ._pdmp.algorithms import PDMPImportanceSampling, PDMPMonteCarlo
from ._pdmp.fault_tree import FaultTree
from ._pdmp.model import PDMPEvent, PDMPModel
from ._pdmp.result import PDMPResult
from ._pdmp.selection import PDMPDesignSelection, PDMPDesignSelectionResult
from ._pdmp.trajectories import PDMPTrajectories
from ._persalys import buildEventFromPersalys
from ._report.page import writeReport
from ._results import VERSION as __version__
from ._results import Certificate, ProbabilityResult, WeightedFailureSample
from ._results.storage import _load  # noqa: F401 (pickles call it by this name)
from ._sensitivity.modes import FailureModes
from ._sensitivity.perturbed_law import PerturbedLawIndices
from ._sensitivity.quantile import PerturbedLawQuantileIndices
from ._sensitivity.robustness import RobustnessIndices
from ._sensitivity.sobol import ReliabilitySobolIndices
from ._wilks.wilks import WilksBound, WilksBoundResult

_format1.install()

__all__ = [
    "ActiveKriging",
    "ActiveKrigingResult",
    "BayesianImportanceSampling",
    "Certificate",
    "Certification",
    "CertificationPlanner",
    "CertificationResult",
    "FailureModes",
    "FaultTree",
    "FragilityAnalysis",
    "FragilityResult",
    "GaussianProcessBound",
    "GaussianProcessBoundResult",
    "GaussianProcessSurrogate",
    "Journal",
    "JournalError",
    "MetaImportanceSampling",
    "MonotoneQuantile",
    "MonotoneQuantileResult",
    "MonotoneReliability",
    "MonotoneReliabilityResult",
    "MovingParticles",
    "MovingParticlesQuantile",
    "MovingParticlesQuantileResult",
    "MovingParticlesResult",
    "PDMPDesignSelection",
    "PDMPDesignSelectionResult",
    "PDMPEvent",
    "PDMPImportanceSampling",
    "PDMPModel",
    "PDMPMonteCarlo",
    "PDMPResult",
    "PDMPTrajectories",
    "PerturbedLawIndices",
    "PerturbedLawQuantileIndices",
    "ProbabilityResult",
    "ReliabilitySobolIndices",
    "RobustnessIndices",
    "SequentialCertificate",
    "SurrogateImportanceSamplingResult",
    "WeightedFailureSample",
    "WilksBound",
    "WilksBoundResult",
    "__version__",
    "buildCommandModel",
    "buildEventFromPersalys",
    "usecases",
    "writeReport",
]
