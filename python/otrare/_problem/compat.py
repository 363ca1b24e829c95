"""The differences between OpenTURNS 1.20 and 1.28, all in one place."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import openturns as ot

from .._ctrl_c import was_pressed
from .checks import Array

VERSION = tuple(int(part) for part in re.findall(r"\d+", ot.__version__)[:2])
JointDistribution = getattr(ot, "JointDistribution", None) or ot.ComposedDistribution
Sum = getattr(ot, "LinearCombinationDistribution", None) or ot.RandomMixture
ERRORS = TypeError, RuntimeError, IndexError  # as which OpenTURNS' exceptions arrive
OPAQUE = re.compile(r"class=\w*(?:Python|Coupling|YACS|FMI)")  # in the print of a function that runs code
_ALL_DIGITS = 17  # of a double


def class_name(wrapper: Any) -> str:
    """The class behind an interface object, also when OpenTURNS gives only an opaque pointer to it."""
    implementation = wrapper.getImplementation()
    if hasattr(implementation, "getClassName"):
        return implementation.getClassName()
    implementation.disown()  # or SWIG prints that it cannot free it
    names = re.findall(r"class=(\w+)", repr(wrapper))
    return names[names[0] == wrapper.getClassName()]


def is_threshold(event: ot.RandomVector) -> bool:
    """The name of its class shows only in print, with all of its model; but before 1.22 a union has a threshold too."""
    if VERSION < (1, 22):
        return class_name(event) in ("ThresholdEventImplementation", "ThresholdEvent", "StandardEvent")
    try:
        event.getThreshold()
    except ERRORS:
        return False
    return True


def formulas(function: ot.Function) -> str | None:
    """The formulas of a symbolic function, as the text of a list; None for any other function."""
    found = re.fullmatch(r"class=SymbolicEvaluation .* formulas=(\[.*\])", repr(function.getEvaluation()), re.DOTALL)
    return found[1] if found else None


def is_opaque(function: ot.Function | ot.Evaluation | ot.FieldFunction) -> bool:
    """Whether it runs code that we cannot see, which may take long."""
    return count_opaque(function) > 0


def count_opaque(function: ot.Function | ot.Evaluation | ot.FieldFunction) -> int:
    """At least as many as the runs of such code in one call."""
    text = repr(function.getEvaluation() if hasattr(function, "getEvaluation") else function)
    return len(OPAQUE.findall(text))


def precise_repr(value: Any, digits: int) -> str:
    usual = ot.PlatformInfo.GetNumericalPrecision()
    try:
        ot.PlatformInfo.SetNumericalPrecision(digits)
        return repr(value)
    finally:
        ot.PlatformInfo.SetNumericalPrecision(usual)


def symbolic_arguments(function: ot.Function) -> tuple[Any, ...]:
    """Those of ``ot.SymbolicFunction``, whose own pickle forgets the outputs that a text assigns by name."""
    evaluation = function.getEvaluation().getImplementation()
    inputs, outputs = list(evaluation.getInputVariablesNames()), list(evaluation.getOutputVariablesNames())
    texts = list(evaluation.getFormulas())
    assigned, declared = (set(re.findall(pattern, texts[0])) for pattern in (r"(\w+)\s*[-+*/:]=", r"\bvar\s+(\w+)"))
    if len(texts) < len(outputs) or (len(texts) == 1 and outputs[0] in assigned - declared - set(inputs)):
        return inputs, outputs, texts[0]
    return inputs, texts


def unchecked(function: ot.Function) -> ot.Function:
    """A symbolic function that returns NaN and infinity instead of raising.

    It is parsed anew. A copy of a function that has already run would, once changed, ignore its inputs.
    """
    evaluation = ot.SymbolicFunction(*symbolic_arguments(function)).getEvaluation()
    evaluation.setCheckOutput(False)
    return ot.Function(evaluation.getImplementation())


def is_interruption(error: BaseException) -> bool:
    """OpenTURNS reports Ctrl-C as a RuntimeError."""
    if not isinstance(error, RuntimeError):
        return False
    return was_pressed() or bool(re.search("Interruption in |: KeyboardInterrupt", str(error)))


def native_distribution(marginal: ot.Distribution) -> ot.Distribution:
    """The law behind a ``ParametrizedDistribution``, where this release tells it."""
    parameters = getattr(marginal.getImplementation(), "getDistributionParameters", None)
    return parameters().getDistribution() if parameters else marginal


def correlation(law: ot.Distribution) -> Array:
    """Of a normal or Student law or copula. For the latter, ``getShapeMatrix`` is wrong or crashes on some releases."""
    own = law.getImplementation()
    return np.array(
        own.getR() if hasattr(own, "getR") else own.getShapeMatrix() if law.isCopula() else own.getCorrelation()
    )


def is_independent(law: ot.Distribution) -> bool:
    """Before 1.28, a normal law goes on saying so after ``setParameter`` has correlated it."""
    if (dimension := law.getDimension()) > 1 and VERSION < (1, 28) and class_name(law) == "Normal":
        return np.count_nonzero(correlation(law)) == dimension
    try:
        return dimension == 1 or law.hasIndependentCopula()
    except ERRORS:
        return False


@contextmanager
def own_random_numbers() -> Iterator[None]:
    """Always the same, and with no effect on the user's."""
    state = ot.RandomGenerator.GetState()
    try:
        ot.RandomGenerator.SetSeed(0)
        yield
    finally:
        ot.RandomGenerator.SetState(state)


def own_sample(law: ot.Distribution, size: int) -> Array:
    with own_random_numbers():
        return np.array(law.getSample(size))


def conditioned_covariance(process: Any) -> Array:
    """Of all its values. Its covariance model is the prior one, and no release gives the other but in print."""
    pattern = r"conditional covariance =.* rows=(\d+) .* values=\[([^\]]*)\].*knownValuesIndices =\[([^\]]*)\]"
    if (found := re.search(pattern, precise_repr(process, _ALL_DIGITS))) is None:
        raise ValueError(f"event rests on a conditioned process, whose covariance OpenTURNS {ot.__version__} hides")
    factor = np.tril(np.fromstring(found[2], sep=",").reshape(int(found[1]), -1).T)
    factor[[int(rank) for rank in re.findall(r"\d+", found[3])]] = 0  # at an observation it holds a stand-in
    return factor @ factor.T


def domain_parts(domain: ot.Domain) -> Any:
    """An ``Interval`` or a ``LevelSet``; else the name of its class, and the parts of each of its members."""
    kind = repr(domain).split()[0].removeprefix("class=")
    if kind in ("Interval", "LevelSet"):
        if VERSION >= (1, 28):
            return domain.getImplementation()
        # Old releases give an opaque pointer, but a study can fill an object of the right class.
        (study := ot.Study()).add("domain", domain)
        return _filled(study, "domain", kind)
    # No release gives the members, but they are in the saved form, where each can be given a label.
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "domain.xml")
        _save(domain, path)
        saved, study = ElementTree.parse(path), ot.Study()
        objects = {each.get("id"): each for each in saved.getroot()}
        for each in objects.values():
            if each.get("class") in ("Interval", "LevelSet"):
                each.attrib.update(StudyVisible="true", StudyLabel=each.attrib["id"])
        saved.write(path, encoding="utf-8")
        study.setStorageManager(ot.XMLStorageManager(str(path)))
        study.load()

    def parts(element: ElementTree.Element) -> list[Any]:
        if (kind := element.attrib["class"]) in ("Interval", "LevelSet"):
            return [_filled(study, element.attrib["id"], kind)]
        is_composite = kind.startswith(("Domain", "PersistentCollection<Domain"))
        members = [
            part for each in element.findall("object") if is_composite for part in parts(objects[each.get("id")])
        ]
        return members if "Collection" in kind else [(kind, members)]

    return parts(next(each for each in objects.values() if each.get("StudyLabel") == "saved"))[0]


def _filled(study: ot.Study, label: str, kind: str) -> Any:
    study.fillObject(label, concrete := getattr(ot, kind)())
    return concrete


def _save(value: Any, path: Path) -> None:
    study = ot.Study()
    study.setStorageManager(ot.XMLStorageManager(str(path)))
    study.add("saved", value)
    study.save()


def saved_form(value: Any) -> str | None:
    """Less what differs between two copies of an object; None if it cannot be saved."""
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "value.xml")
        try:
            _save(value, path)
        except Exception:  # whatever the user's objects raise when they cannot be pickled
            return None
        return re.sub(r' (id|callsNumber_)="\d+"', "", path.read_text(encoding="utf-8"))


def finite_distribution(values: Array, masses: Array) -> ot.Distribution:
    kind = getattr(ot, "FiniteDiscreteDistribution", None) or ot.UserDefined
    return ot.Distribution(kind(ot.Sample(values[:, None]), ot.Point(masses)))


def trend_size(regression: Any) -> int:
    """The number of terms in the trend of a Gaussian-process or kriging result."""
    return np.size(regression.getTrendCoefficients()[0] if VERSION < (1, 21) else regression.getTrendCoefficients())


def simulation_result(event: ot.RandomVector | None, value: float, variance: float, calls: int) -> Any:
    """What an ``ot.ProbabilitySimulationResult`` can be copied from, with or without an event."""
    result = getattr(ot, "ProbabilitySimulationResultImplementation", ot.ProbabilitySimulationResult)()
    if event is not None:
        result.setEvent(event)
    result.setProbabilityEstimate(value)
    result.setVarianceEstimate(variance)
    result.setOuterSampling(calls)
    result.setBlockSize(1)
    return result


def contour(x: ot.Sample, y: ot.Sample, values: ot.Sample) -> ot.Contour:
    """The line at level 0, unlabelled."""
    if VERSION < (1, 23):
        return ot.Contour(x, y, values, [0.0], [""], False)
    line = ot.Contour(x, y, values)
    line.setLevels([0.0])
    line.setIsFilled(False)
    line.setDrawLabels(False)
    line.setColorBarPosition("")
    return line


def with_legend_outside(graph: ot.Graph) -> ot.Graph:
    """Moves a long legend off the curves, where this release can."""
    if hasattr(graph, "setLegendCorner"):
        graph.setLegendPosition("upper left")
        graph.setLegendCorner([1.0, 1.0])
    return graph


def empty_graph(title: str, x_title: str, y_title: str, legend: str) -> ot.Graph:
    if VERSION < (1, 28):
        return ot.Graph(title, x_title, y_title, True, legend)
    graph = ot.Graph(title, x_title, y_title)
    graph.setLegendPosition(legend)
    return graph


def named_sample(values: Array, names: Sequence[str]) -> ot.Sample:
    sample = ot.Sample(np.ascontiguousarray(values, dtype=float)) if len(values) else ot.Sample(0, len(names))
    sample.setDescription(list(names))
    return sample
