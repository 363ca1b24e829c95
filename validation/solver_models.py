"""Pairs of a fine and a coarse model, and models that draw random numbers, each with its true probability."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import openturns as ot
from scipy import special, stats

import otrare

Margin = Callable[[np.ndarray], np.ndarray]
_SCORES = np.linspace(-9, 9, 3601)
_WEIGHTS = stats.norm.pdf(_SCORES) * (_SCORES[1] - _SCORES[0])


def function_of(margin: Margin, dimension: int) -> ot.Function:
    return ot.PythonFunction(dimension, 1, func_sample=lambda u: margin(np.array(u))[:, None])


@dataclass
class Case:
    """It fails where a margin of standard normal inputs is negative."""

    margin: Margin
    dimension: int
    truth: Callable[[], float]
    coarse: Margin | None = None
    cost: float = 0.001
    runs: int = field(default=0, init=False)

    @cached_property
    def probability(self) -> float:
        return self.truth()

    @property
    def event(self) -> ot.RandomVector:
        def counted(u: np.ndarray) -> np.ndarray:
            self.runs += len(u)
            return self.margin(u)

        inputs = ot.RandomVector(ot.Normal(self.dimension))
        return ot.ThresholdEvent(ot.CompositeRandomVector(function_of(counted, self.dimension), inputs), ot.Less(), 0.0)


def bent_plane(dimension: int, kind: str) -> Case:
    """The coarse model is biased and askew. It may lack a likelier mode, or a bend the other way; or be unrelated."""
    axes = np.linalg.qr(np.random.default_rng(dimension).standard_normal((dimension, 5)))[0]
    hollow = 0.11 * (kind == "saddle")

    def fine(u: np.ndarray) -> np.ndarray:
        z = (u @ axes).T
        margin = np.sinh((4.2 + 0.12 * z[1] ** 2 - hollow * z[4] ** 2 - z[0]) / 4)
        return np.minimum(margin, 20 * (3.8 - z[3])) if kind == "blind" else margin

    def coarse(u: np.ndarray) -> np.ndarray:
        z = (u @ axes).T
        return 4.0 - z[2] if kind == "useless" else 4.9 + 0.1 * z[1] ** 2 - z[0] + 0.08 * z[2]

    def truth() -> float:
        indices = 4.2 + 0.12 * _SCORES[:, None] ** 2 - hollow * _SCORES**2
        main = _WEIGHTS @ special.ndtr(-indices) @ _WEIGHTS
        return main + (1 - main) * special.ndtr(-3.8) * (kind == "blind")

    return Case(fine, dimension, truth, coarse)


def _by_importance(margin: Margin, guide: Margin, dimension: int, size: int) -> float:
    """Along lines that follow the slope of a guide (line sampling), each solved by secants."""
    values = guide(np.vstack([np.zeros(dimension), 0.05 * np.eye(dimension)]))
    direction = (values[0] - values[1:]) / np.linalg.norm(values[0] - values[1:])
    u = np.random.default_rng(0).standard_normal((size, dimension))
    u -= np.outer(u @ direction, direction)
    places = [np.full(size, 3.0), np.full(size, 4.5)]
    margins = [margin(u + np.outer(place, direction)) for place in places]
    for _ in range(2):
        places.append(places[-1] - margins[-1] * (places[-1] - places[-2]) / (margins[-1] - margins[-2] + 1e-300))
        margins.append(margin(u + np.outer(places[-1], direction)))
    return float(special.ndtr(-places[-1]).mean())


def tie(has_hidden_mode: bool = False) -> Case:
    """A tie of 200 lognormal segments stretches under one load. It may have a second mode, which shares that load."""
    slope = np.append(0.04, np.full(200, -0.001))
    aside = np.append(0.0, np.resize([1.0, -1.0], 200))
    normal = 0.5 * slope / np.linalg.norm(slope) + np.sqrt(0.75 / 200) * aside

    def stretch(u: np.ndarray, power: float) -> np.ndarray:
        return 1.215 + 0.04 * has_hidden_mode - np.exp(0.04 * u[:, 0]) * np.exp(-0.2 * power * u[:, 1:]).mean(axis=1)

    def fine(u: np.ndarray) -> np.ndarray:
        return np.minimum(stretch(u, 1.0), 50 * (3.8 - u @ normal) if has_hidden_mode else np.inf)

    def truth() -> float:
        """The two modes overlap in under 1% of it."""
        known = partial(stretch, power=1.0)
        return _by_importance(known, known, 201, 4000) + special.ndtr(-3.8) * has_hidden_mode

    return Case(fine, 201, truth, partial(stretch, power=0.9))


def clay_layers() -> Case:
    """A fill settles on 400 layers of correlated compressibility. A hand formula lumps them by eight, linearly."""
    depths = (np.arange(400) + 0.5) / 20
    root = np.linalg.cholesky(np.exp(-np.abs(depths[:, None] - depths) / 1.5))

    def state(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        loads = 60 * np.exp(0.1 * u[:, :1]) / (1 + depths / 12) ** 2
        return 0.1 * np.exp(0.3 * u[:, 1:] @ root.T), loads / (20 + 8 * depths)

    def fine(u: np.ndarray) -> np.ndarray:
        indices, ratios = state(u)
        return 0.56 - (indices * np.log10(1 + ratios)).sum(axis=1) / 20

    def coarse(u: np.ndarray) -> np.ndarray:
        indices, ratios = (each.reshape(len(u), 50, 8).mean(axis=2) for each in state(u))
        return 0.56 - (indices * 0.3 * ratios / (1 + 0.15 * ratios)).sum(axis=1) * 0.4

    return Case(fine, 401, lambda: _by_importance(fine, fine, 401, 4000), coarse)


def _wall(refinement: int) -> Margin:
    """A cantilever wall in plane stress, of 40 by 5 blocks with a modulus each. They have so many elements a side."""
    across, up = 40 * refinement, 5 * refinement
    nodes = np.arange(1, 1 + (across + 1) * (up + 1)).reshape(across + 1, up + 1)
    lines = ["*NODE"] + [f"{k}, {4 * i / across}, {0.5 * j / up}, 0" for (i, j), k in np.ndenumerate(nodes)]
    for block, (a, b) in enumerate(np.ndindex(40, 5)):
        lines.append(f"*ELEMENT, TYPE=CPS4, ELSET=B{block}")
        for i, j in np.add([*np.ndindex(refinement, refinement)], [a * refinement, b * refinement]):
            lines.append(
                f"{1 + i * up + j}, {nodes[i, j]}, {nodes[i + 1, j]}, {nodes[i + 1, j + 1]}, {nodes[i, j + 1]}"
            )
        lines += [f"*MATERIAL, NAME=M{block}", "*ELASTIC", f"@e{block}:.10e@, 0.2"]
        lines += [f"*SOLID SECTION, ELSET=B{block}, MATERIAL=M{block}", "0.2"]
    lines += ["*NSET, NSET=TIP", str(nodes[-1, -1]), "*BOUNDARY", *(f"{k}, 1, 2" for k in nodes[0])]
    lines += [
        "*STEP",
        "*STATIC",
        "*CLOAD",
        f"{nodes[-1, -1]}, 2, @load:.10e@",
        "*NODE PRINT, NSET=TIP",
        "U",
        "*END STEP",
    ]
    with tempfile.TemporaryDirectory() as folder:
        (template := Path(folder, "wall.inp")).write_text("\n".join(lines) + "\n")
        names = ["load", *(f"e{block}" for block in range(200))]
        sag = {"sag": ("wall.dat", r"for set TIP.*\s+\d+\s+\S+\s+(\S+)")}
        model = otrare.buildCommandModel(["ccx", "wall"], names, [template], sag)
    return lambda u: (
        4.3e-3 - np.ravel(model(np.hstack([1e4 * np.exp(0.04 * u[:, :1]), 3e10 * np.exp(0.25 * u[:, 1:])])))
    )


def calculix_wall() -> Case:
    fine = _wall(2)
    coarse = _wall(1)
    return Case(fine, 201, lambda: _by_importance(fine, coarse, 201, 40), coarse, cost=0.3)


def shaken(scatter: stats.rv_continuous, dimension: int = 3, growth: float = 0.0, is_class: bool = False) -> Case:
    """The logarithm of a capacity over a demand, whose ground motion the solver draws. Its scatter may grow with it."""

    def sizes(demands: np.ndarray) -> np.ndarray:
        return 1 + growth * np.tanh(demands / 2)

    def margin(u: np.ndarray) -> np.ndarray:
        demands = u.sum(axis=1) / np.sqrt(dimension)
        draws = scatter.ppf(np.array(ot.RandomGenerator.Generate(len(u))))
        margins = 2.3 - 0.56 * demands - sizes(demands) * draws
        return np.sign(margins) if is_class else margins

    return Case(margin, dimension, lambda: _WEIGHTS @ scatter.sf((2.3 - 0.56 * _SCORES) / sizes(_SCORES)))


def bridge_traffic() -> Case:
    """The solver draws a year of lorries, and gives the resistance of a girder less the largest moment."""

    def room(u: np.ndarray) -> np.ndarray:
        return (9.3 * np.exp(0.09 * u[:, 0] + 0.05 * u[:, 1]) - 2 * (1 + 0.08 * u[:, 2])) / np.exp(0.1 * u[:, 3])

    def margin(u: np.ndarray) -> np.ndarray:
        heaviest = stats.gumbel_r(3.5, 0.22).ppf(np.array(ot.RandomGenerator.Generate(len(u))))
        return (room(u) - heaviest) * np.exp(0.1 * u[:, 3])

    def truth() -> float:
        return float(
            stats.gumbel_r(3.5, 0.22).sf(room(np.random.default_rng(0).standard_normal((4_000_000, 4)))).mean()
        )

    return Case(margin, 4, truth)
