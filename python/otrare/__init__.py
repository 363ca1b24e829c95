"""Rare-event reliability for OpenTURNS. The names below and those of ``otrare.usecases`` are the public API.

Each is imported when it is first used, so that a console starts at once, and a worker loads no method.
"""

from importlib import import_module as _import

from . import _ctrl_c, _upgrades  # noqa: F401 (the first must be imported in the main thread)

_OFFERS = {
    "_certification.certification": ("Certification",),
    "_certification.result": ("CertificationResult", "SequentialCertificate"),
    "_design.optimization": ("DesignOptimization",),
    "_design.result": ("DesignOptimizationResult",),
    "_evaluation": ("Journal", "JournalError", "buildCommandModel"),
    "_fragility.analysis": ("FragilityAnalysis",),
    "_fragility.family_result": ("FragilityFamilyResult",),
    "_fragility.result": ("FragilityResult",),
    "_kriging.active": ("ActiveKriging", "ActiveKrigingResult"),
    "_kriging.bound": ("GaussianProcessBound", "GaussianProcessBoundResult"),
    "_kriging.importance": (
        "BayesianImportanceSampling",
        "MetaImportanceSampling",
        "SurrogateImportanceSamplingResult",
    ),
    "_kriging.regression": ("GaussianProcessSurrogate",),
    "_laws.analysis": ("UncertainLawAnalysis",),
    "_laws.laws": ("FittedLaw", "MomentClass", "ParameterBox"),
    "_laws.result": ("UncertainLawResult",),
    "_monotone.quantile": ("MonotoneQuantile", "MonotoneQuantileResult"),
    "_monotone.reliability": ("MonotoneReliability", "MonotoneReliabilityResult"),
    "_particles.moving_particles": ("MovingParticles",),
    "_particles.planner": ("CertificationPlanner",),
    "_particles.quantile": ("MovingParticlesQuantile", "MovingParticlesQuantileResult"),
    "_particles.result": ("MovingParticlesResult",),
    "_pdmp.algorithms": ("PDMPImportanceSampling", "PDMPMonteCarlo"),
    "_pdmp.model": ("PDMPEvent", "PDMPModel"),
    "_pdmp.result": ("PDMPResult",),
    "_pdmp.selection": ("PDMPDesignSelection", "PDMPDesignSelectionResult"),
    "_pdmp.trajectories": ("PDMPTrajectories",),
    "_persalys": ("buildEventFromPersalys",),
    "_problem": ("ConditionalEvent", "Measurement", "buildAnyExceedanceEvent"),
    "_report.page": ("writeReport",),
    "_results": ("Certificate", "ProbabilityResult", "WeightedFailureSample"),
    "_sensitivity.criteria": ("CriterionTable",),
    "_sensitivity.modes": ("FailureModes",),
    "_sensitivity.perturbed_law": ("PerturbedLawIndices",),
    "_sensitivity.quantile": ("PerturbedLawQuantileIndices",),
    "_sensitivity.robustness": ("RobustnessIndices",),
    "_sensitivity.sobol": ("ReliabilitySobolIndices",),
    "_trees": ("FaultTree",),
    "_verification": ("CertificateVerification", "verifyCertificate", "writeCertificate"),
    "_wilks.wilks": ("WilksBound", "WilksBoundResult"),
}
_HOMES = {name: home for home, names in _OFFERS.items() for name in names}
__all__ = sorted([*_HOMES, "__version__", "usecases"])

_upgrades.install()


def __getattr__(name: str) -> object:
    if name == "usecases":
        value = _import(".usecases", __name__)
    elif name == "__version__":
        value = _import("._results", __name__).VERSION
    elif name == "_load":  # pickles call it by this name, and may hold the classes of any method
        for home in (*_OFFERS, "_upgrades.format1"):
            _import(f".{home}", __name__)
        value = _import("._results.storage", __name__)._load
    elif name in _HOMES:
        value = getattr(_import(f".{_HOMES[name]}", __name__), name)
    else:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
