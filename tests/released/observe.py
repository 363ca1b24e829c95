"""All that an object shows through its public methods, as JSON: the same code reads it in every release."""

import inspect
import re

import numpy as np
import openturns as ot

import otrare

# The arguments of the methods that need some.
ARGUMENTS = {
    "certify": (5e-3,),
    "computeCapacity": (0.01,),
    "computeProbability": (0.5,),
    "computeProbabilityInterval": (0.5,),
    "computeMean": ([[0.3, 0.4]],),
    "computeMeanAndVariance": ([[0.3, 0.4]],),
    "computeMeanShift": (0, 0.2),
    "computeLastSafeYear": (1e-3,),
}
LEFT_OUT = ("run", "optimize", "getSamplePath", "asDict")  # they change the object, draw at random, or name versions


def public_methods(cls):
    """Ours, not those inherited from OpenTURNS."""
    members = inspect.getmembers(cls, inspect.isfunction)
    return {name: f for name, f in members if not name.startswith("_") and f.__module__.startswith("otrare")}


def observe(subject):
    if isinstance(subject, ot.Function):
        return {"values": plain(subject)}
    seen = {}
    for name, method in public_methods(type(subject)).items():
        arguments = ARGUMENTS.get(name, ())
        try:
            inspect.signature(method).bind(subject, *arguments)
        except TypeError:
            continue
        if name not in LEFT_OUT and name[0].islower():
            try:
                seen[name] = plain(method(subject, *arguments))
            except (ValueError, RuntimeError) as error:
                seen[name] = type(error).__name__
    if hasattr(subject, "asDict"):
        seen["asDict"] = {key: value for key, value in subject.asDict().items() if key != "versions"}
    if isinstance(subject, otrare.ProbabilityResult):
        seen["as OpenTURNS sees it"] = plain([subject.getProbabilityEstimate(), subject.getVarianceEstimate()])
        if not isinstance(subject, otrare.PDMPResult):
            seen["event"] = re.findall(r"class=(\w+)", repr(subject.getEvent()))[1]
    return seen


def plain(value):
    if isinstance(value, ot.Interval):
        return [plain(value.getLowerBound()), plain(value.getUpperBound())]
    if isinstance(value, ot.Sample):
        table = np.nan_to_num(np.array(value), posinf=0, neginf=0)
        return [list(value.getDescription()), len(table), plain(np.abs(table).sum(axis=0))]
    if isinstance(value, ot.Function):
        return plain(value([0.003] * value.getInputDimension()))
    if isinstance(value, ot.Point | ot.Indices | np.ndarray):
        numbers = np.array(value, dtype=float)
        return plain(numbers.tolist() if len(numbers) < 20 else [len(numbers), numbers.sum(), numbers.max()])
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, float):
        return float(value) if np.isfinite(value) else str(value)
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, int | str):
        return value
    return observe(value) if type(value).__module__.startswith("otrare") else type(value).__name__


def signatures():
    """For each public callable, its parameters: name, kind and default."""

    def parameters(function):
        listed = inspect.signature(function).parameters.values()
        return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed]

    found = {}
    for module in (otrare, otrare.usecases):
        for name in module.__all__:
            path, member = f"{module.__name__}.{name}", getattr(module, name)
            # Results and certificates are made by the library, from private parts.
            is_made_by_users = not name.endswith(("Result", "Certificate", "Error"))
            found[path] = parameters(member) if callable(member) and is_made_by_users else None
            if isinstance(member, type):
                found.update({f"{path}.{key}": parameters(f) for key, f in public_methods(member).items()})
    return found
