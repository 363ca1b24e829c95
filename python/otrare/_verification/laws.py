"""The inputs' laws as plain data, with enough to tell which inputs a standard point stands for."""

from typing import Any

import numpy as np
import openturns as ot

from .._problem import CLOSED_FORMS, Array, Marginal, StandardSpace, compat, copula_map

_SCORES = np.linspace(-9, 9, 1801)  # at which any other marginal is tabulated
_ROUNDING = 1e-6  # of a normal score: more than processors and releases of OpenTURNS differ by
_SAME_MEAN = 1e-5  # relative
_LAST_DIGITS = 1e-12  # relative, of an input
_ONE_PARAMETER = (
    "AliMikhailHaq",
    "Clayton",
    "FarlieGumbelMorgenstern",
    "Frank",
    "Galambos",
    "Gumbel",
    "Joe",
    "Plackett",
)
_COPULAS = {f"{name}Copula" for name in _ONE_PARAMETER}
_MOST_TEXT = 10_000  # characters


def describe_laws(distribution: ot.Distribution, names: tuple[str, ...]) -> dict[str, Any]:
    space = StandardSpace(distribution)
    if not space.has_copula:
        return {"marginals": None, "dependence": {"kind": "other", "text": str(distribution)[:_MOST_TEXT]}}
    marginals = [{"name": name, **_describe_marginal(marginal)} for name, marginal in zip(names, space.marginals)]
    return {"marginals": marginals, "dependence": _describe_dependence(space)}


def is_described(laws: dict[str, Any]) -> bool:
    """False if only the study itself can map a standard point."""
    return laws["dependence"]["kind"] != "other"


def input_ranges(laws: dict[str, Any], u: Array) -> tuple[Array, Array]:
    """The least and the largest inputs that these standard points may stand for."""
    scores = _normal_scores(laws["dependence"], u)
    ends = [_range(marginal, z) for marginal, z in zip(laws["marginals"], scores.T, strict=True)]
    low, high = np.array(ends).transpose(1, 2, 0)
    return low - _LAST_DIGITS * np.abs(low), high + _LAST_DIGITS * np.abs(high)


def has_mean(laws: dict[str, Any], rank: int, mean: float) -> bool:
    """Whether an input has, as far as its table tells."""
    middles = (_SCORES[1:] + _SCORES[:-1]) / 2
    weights = np.exp(-(middles**2) / 2)
    low, high = (np.average(end, weights=weights) for end in _range(laws["marginals"][rank], middles))
    return bool(low - _SAME_MEAN * abs(low) <= mean <= high + _SAME_MEAN * abs(high))


def _describe_marginal(marginal: Marginal) -> dict[str, Any]:
    text = str(marginal.given)[:_MOST_TEXT]
    if marginal.parameters:
        return {"text": text, "kind": marginal.kind, "parameters": list(marginal.parameters)}
    return {"text": text, "kind": "table", "quantiles": np.nan_to_num(marginal.from_score(_SCORES)).tolist()}


def _describe_dependence(space: StandardSpace) -> dict[str, Any]:
    if space.independent:
        return {"kind": "independent"}
    if space.normal_factor is not None:
        return {"kind": "normal", "factor": [row[: k + 1].tolist() for k, row in enumerate(space.normal_factor)]}
    copula = space.distribution.getCopula()
    if (kind := compat.class_name(copula)) in _COPULAS:
        return {"kind": kind, "parameter": copula.getParameter()[0]}
    return {"kind": "other", "text": str(copula)[:_MOST_TEXT]}


def _normal_scores(dependence: dict[str, Any], u: Array) -> Array:
    kind = dependence["kind"]
    if kind == "independent":
        return u
    if kind in _COPULAS:
        return copula_map(ot.Distribution(getattr(ot, kind)(float(dependence["parameter"])))).forward(u)
    rows = dependence["factor"]
    if not np.allclose([np.linalg.norm(row) for row in rows], 1):
        raise ValueError("the factor of a normal copula must have rows of length 1")
    return np.column_stack([u[:, : len(row)] @ np.array(row, dtype=float) for row in rows])


def _range(marginal: dict[str, Any], z: Array) -> tuple[Array, Array]:
    """A quantile function never falls."""
    if marginal["kind"] != "table":
        quantile = CLOSED_FORMS[marginal["kind"]]
        return quantile(z - _ROUNDING, *marginal["parameters"]), quantile(z + _ROUNDING, *marginal["parameters"])
    table = np.concatenate([[-np.inf], np.reshape(marginal["quantiles"], len(_SCORES)), [np.inf]])
    return table[np.searchsorted(_SCORES, z - _ROUNDING)], table[np.searchsorted(_SCORES, z + _ROUNDING) + 1]
