"""Tells whether the runs of a journal are those of this model."""

import hashlib
import re
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, Problem, compat
from .journal_file import JournalError
from .models import Models

_RERUNS, _ROUNDING = 20, 1e-9  # of a model that costs nothing; relative, beyond what processors differ by
_DIGITS = 12
_WIRING = re.compile(r"(?:inputVariablesNames|indices|positions)=(\[[^=]*\])")  # which input or output goes where


def describe_model(problem: Problem, label: str) -> dict[str, Any]:
    """Its digests are of the formulas and commands, of what OpenTURNS prints, and of the constants around any code."""
    models = problem.models
    recipe = problem.source.recipe
    prints = [compat.precise_repr(model.getEvaluation(), _DIGITS) for model in models]
    texts = [text if compat.OPAQUE.search(text) else "" for text in prints]
    formulas = [
        (re.findall(r"formulas=(\[.*?\])", text, re.DOTALL), list(model.getParameter()))
        for model, text in zip(models, prints)
    ]
    parts = {
        "formulas": [*formulas, *[recipe] * bool(recipe), *re.findall(r"name=(command_\w+)", "".join(texts))],
        "printed": ["" if text else str(model) for model, text in zip(models, texts)],
        # Each release prints its own way, and is only compared with itself.
        f"constants in {ot.__version__}": re.findall(r"(?:values|data|coefficients)=(\[[^=]*\])", "".join(texts)),
    }
    # Keys of their own, which an older journal lacks: it is compared on the others.
    if commands := re.findall(r"name=command_\w+\.(wiring_\w+)", "".join(texts)):
        parts["patterns and order of inputs"] = commands
    if any(texts):
        parts[f"wiring in {ot.__version__}"] = [*_other_orders(problem), *_WIRING.findall("".join(texts))]
    digests = {key: hashlib.sha256("".join(repr(part).split()).encode()).hexdigest() for key, part in parts.items()}
    return {"inputs": problem.input_names, "outputs": problem.output_names, "label": label, "fingerprint": digests}


def _other_orders(problem: Problem) -> list[list[str]]:
    """In which the models name the inputs, if that is not the order of the laws."""
    orders = (list(model.getInputDescription()) for model in problem.models)
    return [names for names in orders if names != problem.input_names and set(names) == set(problem.input_names)]


def check_same_model(stored: dict[str, Any], model: dict[str, Any], path: Any) -> None:
    if difference := model_difference(stored, model):
        raise JournalError(f"the journal {path} is of another model: {difference}")


def check_observed_models(stored: dict[str, Any], problem: Problem, path: Any) -> None:
    if (
        problem.observed_models
        and stored["outputs"] == problem.output_names[: len(stored["outputs"])] != problem.output_names
    ):
        raise JournalError(
            f"the runs of the journal {path} lack {problem.output_names[len(stored['outputs']) :]!s:.200}, which an "
            "observation takes from a model of its own. Give this study a new journal. To reuse the old runs, compute "
            "those outputs at their inputs, and give them all to setInitialDesign."
        )


def model_difference(stored: dict[str, Any], model: dict[str, Any]) -> str | None:
    for key in ("inputs", "outputs", "label"):
        if stored[key] != model[key]:
            return f"it has {key} {stored[key]!r}, not {model[key]!r}"
    # With a label, a release of OpenTURNS that prints the model otherwise does not lock the user out.
    keys = (stored["fingerprint"].keys() & model["fingerprint"].keys()) - ({"printed"} if model["label"] else set())
    if any(stored["fingerprint"][key] != model["fingerprint"][key] for key in keys):
        return "its formula, command, patterns, parameters or order of inputs differ"
    return None


def check_same_outputs(problem: Problem, x: Array, y: Array, path: Any) -> None:
    """A model with no code of the user's costs nothing, so some of its runs are simply made again."""
    rows = np.flatnonzero(np.isfinite(y).all(axis=1))
    if not len(rows) or any(map(compat.is_opaque, problem.models)):
        return
    rows = rows[:: len(rows) // _RERUNS + 1]
    found = Models(problem)(x[rows])
    is_same = np.isclose(found, y[rows], _ROUNDING, _ROUNDING * np.median(np.abs(y[rows]), axis=0)).all(axis=1)
    if not is_same.all():
        row = is_same.argmin()
        raise JournalError(
            f"the journal {path} is of another model: at {problem.describe_point(x[rows[row]]):.500} it has "
            f"{y[rows[row]].tolist()}, and this model gives {found[row].tolist()}"
        )
