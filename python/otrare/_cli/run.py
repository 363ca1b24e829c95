"""Estimate the probability of the event that a script defines, and compare it with a risk limit."""

import signal
import sys
import threading
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import openturns as ot

from .._certification.certification import Certification
from .._certification.result import CertificationResult
from .._ctrl_c import interrupt
from .._design.optimization import DesignOptimization
from .._design.result import DesignOptimizationResult
from .._evaluation import ENDING_SIGNALS
from .._kriging.active import ActiveKriging
from .._kriging.bound import GaussianProcessBound
from .._kriging.importance import BayesianImportanceSampling, MetaImportanceSampling
from .._laws import UncertainLaw
from .._laws.analysis import UncertainLawAnalysis
from .._monotone.reliability import MonotoneReliability
from .._particles.moving_particles import MovingParticles
from .._pdmp.algorithms import PDMPImportanceSampling, PDMPMonteCarlo
from .._pdmp.model import PDMPEvent
from .._problem import ConditionalEvent, Problem, checks
from .._report.check_table import CheckTable
from .._report.page import write_page
from .._search import HIGHEST_ORDER
from .._verification import writeCertificate
from .output import (
    INTERRUPTED,
    NOT_CERTIFIED,
    SUCCESS,
    chatter_aside,
    check_destinations,
    check_writable,
    publish,
    warn,
)
from .report import declare_report, report_labels
from .study import load_study, worker_pool

EPILOG = "Exit codes: 0 certified, or done if no risk is given; 1 not certified; 2 error; 130 interrupted."
_METHODS: dict[str, Any] = {
    "certification": Certification,
    "moving-particles": MovingParticles,
    "meta-is": MetaImportanceSampling,
    "bayesian-is": BayesianImportanceSampling,
    "active-kriging": ActiveKriging,
    "gp-bound": GaussianProcessBound,
    "monotone": MonotoneReliability,
    "design": DesignOptimization,
    "uncertain-laws": UncertainLawAnalysis,
    "pdmp-is": PDMPImportanceSampling,
    "pdmp-mc": PDMPMonteCarlo,
}
_READ = ("cost", "bounds", "constraints", "checkRisks", "coarseModel", "relativeCost")  # in a script, if it has them
_CERTIFYING = ("certification", "design")
_PARTICLE_CALLS, _CORRECTED_CALLS = 2000, 80  # the least with which each method gets an interval of its own
_SURROGATE_INPUTS = 30  # beyond, a design of a few hundred runs is too sparse


def declare(parser: ArgumentParser, needs_journal: bool = False) -> None:
    add = parser.add_argument
    add(
        "study",
        metavar="STUDY.py",
        help="a script with `event`; and any `coarseModel`, `laws`, `cost` and `bounds`, or `directions`",
    )
    add("--method", choices=_METHODS, metavar="NAME", help=f"{', '.join(_METHODS)}; by default, by the other options")
    add("--risk", type=float, help="the limit on the probability")
    add("--reliability-index", type=float, metavar="BETA", help="the same limit as an index, in place of --risk")
    add("--confidence", type=float, default=0.95, help="of the verdict (default: %(default)s)")
    add("--budget", type=float, metavar="CALLS", help="the most model calls; 0 uses only the journal")
    add("--time-limit", type=float, metavar="SECONDS", help="after which no more calls are begun")
    add("--variation", type=float, metavar="CV", help="the coefficient of variation at which to stop")
    add("--gradient", action="store_const", const=True, help="use the function's own gradient, in a certification")
    add("--stochastic", action="store_const", const=True, help="the model draws random numbers of its own")
    add("--search-order", type=int, metavar="K", help="find hidden modes of up to K conditions at once (default: 2)")
    add("--seed", type=int, help="of the run, as a result or a report gives it")
    add("--workers", type=int, default=1, help="processes that run the model (default: %(default)s)")
    add("--block-size", type=int, metavar="SIZE", help="the most points in a call; frees the result from the workers")
    add("--journal", required=needs_journal, metavar="FILE", help="where each evaluation is stored, and replayed from")
    add("--label", default="", help="the name and version of the model, for the journal")
    add("--retry-failed", action="store_true", help="make the journal's failed runs again")
    add("--nan", choices=("error", "failure", "safe"), help="what a NaN output is (default: error)")
    declare_report(parser)
    add("--certificate", metavar="FILE", help="write a certification's trials and runs, for `otrare verify`")


def execute(options: Namespace) -> int:
    algorithm = None
    try:
        with prepared(options) as algorithm, worker_pool(options.study, options.workers) as pool, _ending_as_ctrl_c():
            algorithm.setExecutor(pool)
            algorithm.run()
    except (Exception, KeyboardInterrupt) as error:
        if algorithm is None or algorithm._current is None:
            raise
        if isinstance(error, Exception):
            conclude(options, algorithm.getResult())  # what was found until then is paid for
            raise
    return conclude(options, algorithm.getResult())


@contextmanager
def _ending_as_ctrl_c() -> Iterator[None]:
    """So that a study that `kill` or a queue ends still gives its result. A signal that is ignored stays so."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [number for number in ENDING_SIGNALS if is_main and signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def prepared(options: Namespace) -> Iterator[Any]:
    """The algorithm that the options describe."""
    _check(options)
    with chatter_aside(options):
        study = load_study(options.study)
        _warn_of_unread(study)
        method, reason = (options.method, "") if options.method else _choose_method(study, options)
        algorithm = _configured(method, study, options)
        problem = None if isinstance(study.event, PDMPEvent) else algorithm._problem
        options.labels = report_labels(options, [*problem.input_names, *problem.output_names] if problem else [])
        if reason:
            print(f"Method: {method}, since {reason}.", flush=True)
        yield algorithm


def conclude(options: Namespace, result: Any) -> int:
    is_design = isinstance(result, DesignOptimizationResult)
    risk = None if is_design else options.risk
    certificate = result.getCertificate() if is_design else risk and result.certify(risk, options.confidence)
    figures = {**result.asDict(), "certificate": None if certificate is None else certificate.asDict()}
    is_whole = certificate is None or isinstance(result, CertificationResult | DesignOptimizationResult)
    lines = [str(result)] if is_whole else [str(result), str(certificate)]
    if options.certificate:
        figures["certificateSha256"] = writeCertificate(result, options.certificate)
        lines.append(f"The certificate is in {options.certificate}, whose SHA-256 is {figures['certificateSha256']}.")
    if check_table := CheckTable.of(result):
        figures["checks"] = check_table.figures()
        lines.append(check_table.text())
    publish(options, "\n".join(lines), figures)
    if options.report:
        write_page(result, options.report, risk, options.confidence, options.labels, check_table)
    if result.getStatus() == "interrupted":
        return INTERRUPTED
    return SUCCESS if certificate is None or certificate.isCertified() else NOT_CERTIFIED


def _check(options: Namespace) -> None:
    checks.confidence("--confidence", options.confidence)
    checks.count("--workers", options.workers)
    if options.risk is not None or options.reliability_index is not None:
        options.risk = checks.risk(options.risk, options.reliability_index, "--risk", "--reliability-index")
    if options.budget is not None:
        options.budget = checks.count("--budget", options.budget, 0)
    if options.time_limit is not None:
        checks.positive("--time-limit", options.time_limit)
    if options.search_order is not None:
        checks.count("--search-order", options.search_order, 1, HIGHEST_ORDER)
    if options.seed is not None:
        checks.count("--seed", options.seed, 0, 2**52)
    if options.label and not options.journal:
        raise ValueError(f"--label is {options.label!r}, but there is no --journal")
    if options.retry_failed and not options.journal:
        raise ValueError("--retry-failed needs a --journal")
    check_destinations(options, options.study, options.journal)
    check_writable("--certificate", options.certificate, options.study, options.journal, options.json, options.report)


def _warn_of_unread(study: ModuleType) -> None:
    """A misspelt name would change the question without a word."""
    spellings = {name.casefold(): name for name in _READ if not hasattr(study, name)}
    for name in vars(study):
        if meant := spellings.get(name.replace("_", "").casefold()):
            warn(f"The script defines `{name}`, which is not read: did you mean `{meant}`?")


def _has_doubtful_laws(study: ModuleType) -> bool:
    """A script may use that name for something else, such as its list of marginals."""
    laws = getattr(study, "laws", None)
    return isinstance(laws, Mapping) and any(isinstance(law, UncertainLaw) for law in laws.values())


def _has_design(study: ModuleType) -> bool:
    is_function = isinstance(getattr(study, "cost", None), ot.Function | ot.FunctionImplementation)
    return is_function and isinstance(getattr(study, "bounds", None), Mapping)


def _choose_method(study: ModuleType, options: Namespace) -> tuple[str, str]:
    event = study.event
    if _has_doubtful_laws(study):
        return "uncertain-laws", "the script defines `laws` in doubt"
    if isinstance(event, PDMPEvent):
        return "pdmp-is", "the event is that of a dynamic system"
    if options.risk is not None and _has_design(study):
        return "design", "the script defines the `cost` and the `bounds` of a design"
    if options.risk is not None and options.variation is None:
        return "certification", "a risk is given, and it stops as soon as it has the verdict"
    if options.stochastic or hasattr(study, "coarseModel"):
        return "meta-is", "it takes a stochastic model, or a coarse one"
    dimension, budget = Problem(event).dimension, options.budget
    if not budget:
        return "moving-particles", "no budget limits the calls, and it assumes the least"
    if budget >= _PARTICLE_CALLS:
        return "moving-particles", f"a budget of {budget:,} calls allows it, and it assumes the least"
    if dimension > _SURROGATE_INPUTS:
        return "moving-particles", f"{dimension} inputs are too many for a surrogate, though the budget is tight"
    if budget >= _CORRECTED_CALLS or isinstance(event, ConditionalEvent):
        return "meta-is", f"a budget of {budget:,} calls needs a surrogate, and {dimension} inputs allow one"
    return "gp-bound", f"a budget of {budget} calls leaves none to check a surrogate, so its error must be bounded"


def _configured(method: str, study: ModuleType, options: Namespace) -> Any:
    if method.startswith("pdmp") != isinstance(study.event, PDMPEvent):
        raise ValueError(f"--method {method} does not apply to `event`, which is a {type(study.event).__name__}")
    if method == "monotone" and not hasattr(study, "directions"):
        raise ValueError(f"--method monotone needs {options.study} to define `directions`: +1 or -1 for each input")
    if (method == "uncertain-laws") != _has_doubtful_laws(study):
        raise ValueError(
            f"--method is {method}, but uncertain-laws is for a script that defines `laws`, a dict of laws in doubt, "
            "and no other method is. To give one a FittedLaw, make that a marginal of the inputs."
        )
    if method == "design" and not _has_design(study):
        raise ValueError(
            f"--method design needs {options.study} to define `cost`, an ot.Function, and `bounds`, a dict"
        )
    if method in _CERTIFYING and options.risk is None:
        raise ValueError(f"--method {method} needs a --risk or a --reliability-index")
    if options.certificate and method not in _CERTIFYING:
        raise ValueError(
            f"--certificate needs the method certification or design, with a --risk or a --reliability-index; "
            f"the method is {method}"
        )
    arguments = {
        "monotone": [getattr(study, "directions", None)],
        "certification": [options.risk, options.confidence],
        "design": [getattr(study, "cost", None), getattr(study, "bounds", None), options.risk, options.confidence],
        "uncertain-laws": [getattr(study, "laws", None)],
    }
    algorithm = _METHODS[method](study.event, *arguments.get(method, []))
    if method == "design":
        algorithm.setCheckRisks(getattr(study, "checkRisks", {}))
        for constraint in getattr(study, "constraints", ()):
            algorithm.addConstraint(constraint)
    for option, setter, value, *more in (
        ("--budget", "setMaximumCallsNumber", options.budget),
        ("--variation", "setMaximumCoefficientOfVariation", options.variation),
        ("--gradient", "setUseGradient", options.gradient),
        ("--stochastic", "setStochasticModel", options.stochastic),
        ("`coarseModel`", "setCoarseModel", getattr(study, "coarseModel", None), getattr(study, "relativeCost", 0.001)),
        ("--search-order", "setSearchOrder", options.search_order),
        ("--seed", "setSeed", options.seed),
        ("--block-size", "setBlockSize", options.block_size),
        ("--journal", "setJournal", options.journal, options.label, False, options.retry_failed),
        ("--time-limit", "setMaximumTimeDuration", options.time_limit),
        ("--nan", "setNanPolicy", options.nan),
    ):
        if value is not None:
            if not hasattr(algorithm, setter):
                raise ValueError(f"{option} does not apply to the method {method}")
            getattr(algorithm, setter)(value, *more)
    algorithm.setShowProgress(sys.stderr.isatty())
    return algorithm
