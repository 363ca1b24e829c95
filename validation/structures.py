"""Models that print many checks at once, as solvers do. A check fails above 1.

The design of the surrogates was tried on DEVELOPMENT. HELD_OUT is only ever measured on; so was MISSED, until it
proved costly. References are exact, or come from `python validation/structures.py`, which samples around each
check's design point.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import openturns as ot
from scipy import integrate, optimize, special

from otrare import usecases
from otrare._problem import StandardSpace


@dataclass
class Structure:
    laws: list[ot.Distribution]
    utilisations: Callable[[np.ndarray], np.ndarray]  # from (runs, inputs) to (runs, checks)
    probability: float
    cut_sets: list[list[int]] | None = None  # it fails if all the checks of one do; by default, if any check does
    runs: int = 0  # counted inside the model

    @cached_property
    def distribution(self) -> ot.Distribution:
        return ot.Distribution(ot.JointDistribution(self.laws))

    @cached_property
    def checks(self) -> int:
        return self.utilisations(np.array([self.distribution.getMean()])).shape[1]

    @cached_property
    def model(self) -> ot.Function:
        def solve(x):
            self.runs += len(x)
            return self.utilisations(np.asarray(x))

        return ot.PythonFunction(len(self.laws), self.checks, func_sample=solve)

    @property
    def event(self) -> ot.RandomVector:
        def allowed(ranks) -> ot.Interval:
            is_limited = np.isin(np.arange(self.checks), ranks).tolist()
            return ot.Interval([0.0] * self.checks, [1.0] * self.checks, [False] * self.checks, is_limited)

        outputs = ot.CompositeRandomVector(self.model, ot.RandomVector(self.distribution))
        if self.cut_sets is None:
            return ot.DomainEvent(outputs, ot.DomainComplement(allowed(range(self.checks))))
        cuts = [ot.DomainComplement(_any_of([allowed([k]) for k in cut])) for cut in self.cut_sets]
        return ot.DomainEvent(outputs, ot.DomainUnion(cuts))

    def fails(self, utilisations: np.ndarray) -> np.ndarray:
        if self.cut_sets is None:
            return (utilisations > 1).any(axis=1)
        return np.any([(utilisations[:, cut] > 1).all(axis=1) for cut in self.cut_sets], axis=0)

    def at_standard(self, u: np.ndarray) -> np.ndarray:
        return self.utilisations(self._space.to_physical(u))

    @cached_property
    def _space(self) -> StandardSpace:
        return StandardSpace(self.distribution)


def _any_of(domains: list) -> ot.Domain:
    return ot.DomainUnion(domains) if len(domains) > 1 else domains[0]


def lognormal(mean: float, variation: float) -> ot.Distribution:
    return ot.LogNormalMuSigma(mean, mean * variation).getDistribution()


def gumbel(mean: float, variation: float) -> ot.Distribution:
    return ot.GumbelMuSigma(mean, mean * variation).getDistribution()


def _over_normal(chance: Callable[[np.ndarray], np.ndarray]) -> float:
    x = np.linspace(-9, 9, 7201)
    return float(integrate.trapezoid(chance(x) * np.exp(-(x**2) / 2), x) / np.sqrt(2 * np.pi))


def _directions(dimension: int, count: int) -> np.ndarray:
    return np.linalg.qr(np.random.default_rng(dimension).standard_normal((dimension, count)))[0]


def frame() -> Structure:
    case = usecases.Frame()
    laws = [case.distribution.getMarginal(k) for k in range(case.distribution.getDimension())]
    return Structure(laws, lambda x: np.asarray(case.model(x)), case.probability)


def members(dimension: int, count: int, shared: float = 0.6, least_index: float = 4.3) -> Structure:
    """Each has a lognormal strength of its own, and all bear one load. Every input acts on every member."""
    random = np.random.default_rng(count)
    axes = _directions(dimension, count + 1)
    indices = least_index + random.random(count)
    spreads = random.uniform(0.1, 0.4, count)
    own = np.sqrt(1 - shared**2)

    def utilisations(u):
        scores = u @ axes
        return np.exp(spreads * (shared * scores[:, :1] + own * scores[:, 1:] - indices))

    def chance(load):
        return -np.expm1(special.log_ndtr((indices - shared * load[:, None]) / own).sum(axis=1))

    return Structure([ot.Normal()] * dimension, utilisations, _over_normal(chance))


def sway(dimension: int = 20, count: int = 10) -> Structure:
    """Sizes of responses to loads of either sign, so that each check fails in two ways."""
    axes = _directions(dimension, count)
    indices = np.linspace(4.4, 5.4, count)
    probability = -np.expm1(np.log1p(-2 * special.ndtr(-indices)).sum())
    return Structure([ot.Normal()] * dimension, lambda u: np.abs(u @ axes) / indices, float(probability))


def hiding(dimension: int = 16, count: int = 12) -> Structure:
    """One check, which seems the safest, hides the likeliest mode until that is very near."""
    axes = _directions(dimension, count + 1)
    indices = np.append(np.linspace(4.7, 5.6, count), 3.9)

    def utilisations(u):
        gaps = indices - u @ axes
        gaps[:, -2] = np.minimum(gaps[:, -2], 100 * gaps[:, -1])
        return 1 - gaps[:, :-1] / 6

    return Structure([ot.Normal()] * dimension, utilisations, float(-np.expm1(special.log_ndtr(indices).sum())))


def levee(sections: int = 5) -> Structure:
    """A section fails by overflow, or by three mechanisms together. The water level is common to all."""
    indices = np.array([4.7, 2.1, 2.3, 3.4]) + 0.5 * np.random.default_rng(sections).random((sections, 4))
    water = np.array([0.85, 0.55, 0.6, 0.55])
    own = np.sqrt(1 - water**2)

    def utilisations(u):
        scores = water * u[:, :1, None] + own * u[:, 1:].reshape(-1, sections, 4)
        return np.exp(0.2 * (scores - indices)).reshape(len(u), -1)

    def chance(level):
        chances = special.ndtr((water * level[:, None, None] - indices) / own)
        return 1 - ((1 - chances[..., 0]) * (1 - chances[..., 1:].prod(axis=2))).prod(axis=1)

    cut_sets = [cut for k in range(0, 4 * sections, 4) for cut in ([k], [k + 1, k + 2, k + 3])]
    return Structure([ot.Normal()] * (1 + 4 * sections), utilisations, _over_normal(chance), cut_sets)


def history(steps: int = 5000, harmonics: int = 12) -> Structure:
    """A stress at each time step, from random harmonics. The reference counts the upcrossings, after Rice."""
    frequencies = np.linspace(3, 24, harmonics)
    phases = np.outer(frequencies, np.linspace(0, 1, steps))
    shapes = np.vstack([np.cos(phases), np.sin(phases)]) / np.sqrt(harmonics)
    level = 4.9
    crossings = np.sqrt(np.mean(frequencies**2)) / (2 * np.pi) * np.exp(-(level**2) / 2)
    probability = float(special.ndtr(-level) + crossings)
    return Structure([ot.Normal()] * 2 * harmonics, lambda u: np.exp(0.2 * (u @ shapes - level)), probability)


def four_branches() -> Structure:
    """Two inputs, and four checks of which two are curved."""

    def utilisations(u):
        along = (u[:, 0] + u[:, 1]) / np.sqrt(2)
        across = (u[:, 0] - u[:, 1]) / np.sqrt(2)
        bent = 4 + 0.2 * across**2
        return 1 - np.column_stack([bent - along, bent + along, 4.2 - across, 4.2 + across]) / 5

    def chance(across):
        return np.where(np.abs(across) < 4.2, 2 * special.ndtr(-4 - 0.2 * across**2), 1.0)

    return Structure([ot.Normal()] * 2, utilisations, _over_normal(chance))


def pipeline() -> Structure:
    """Twelve corrosion pits may burst or leak. Each has a depth and a length; the steel and the pressure are common."""
    years = np.linspace(14, 20, 12)

    def utilisations(x):
        pressure, wall, strength, rate, error = x[:, :5].T[:, :, None]
        depth = np.minimum((x[:, 5:17] + rate * years) / wall, 0.98)
        bulging = np.sqrt(1 + 0.31 * x[:, 17:] ** 2 / (600 * wall))
        burst = error * 2 * wall * strength / (600 - wall) * (1 - depth) / (1 - depth / bulging)
        return np.hstack([pressure / burst, depth / 0.8])

    common = [
        gumbel(10.4, 0.05),
        ot.Normal(10, 0.3),
        lognormal(560, 0.04),
        lognormal(0.06, 0.25),
        lognormal(1.05, 0.06),
    ]
    return Structure([*common, *[lognormal(1.8, 0.22)] * 12, *[lognormal(120, 0.3)] * 12], utilisations, 2.69e-5)


def wall() -> Structure:
    """Four panels of a gravity wall, each in sliding, overturning and bearing, behind one backfill and water table."""
    heights = np.array([4.0, 4.4, 4.8, 4.3])
    widths = 0.7 * heights

    def utilisations(x):
        weight, friction, surcharge, water, concrete = x[:, :5].T[:, :, None]
        active = np.tan(np.radians(45 - friction / 2)) ** 2
        thrusts = [active * weight * heights**2 / 2, active * surcharge * heights, 4.9 * water**2]
        moment = thrusts[0] * heights / 3 + thrusts[1] * heights / 2 + thrusts[2] * water / 3
        normal = concrete * heights * widths - 4.9 * water * widths
        bearing = normal / np.maximum(widths - 2 * moment / normal, 0.01) / x[:, 9:]
        sliding = sum(thrusts) / (normal * np.tan(np.radians(x[:, 5:9])))
        return np.hstack([sliding, 2 * moment / (normal * widths), bearing])

    common = [ot.Normal(19, 1), ot.Normal(33, 2.2), gumbel(10, 0.3), gumbel(1, 0.25), ot.Normal(24, 0.7)]
    return Structure([*common, *[ot.Normal(31, 2)] * 4, *[lognormal(420, 0.2)] * 4], utilisations, 1.116e-6)


def slope() -> Structure:
    """Four hundred slip circles through six layers of undrained clay, under a surcharge."""
    grid = np.meshgrid(np.linspace(4, 12, 10), np.linspace(10, 18, 5), np.linspace(0.5, 7.5, 8))
    across, height, depth = (each.ravel()[:, None] for each in grid)
    radius = height + depth
    angles = np.linspace(-1.5, 1.5, 600)
    x = across + radius * np.sin(angles)
    z = height - radius * np.cos(angles)
    cover = (np.clip(x / 2, 0, 8) - z).clip(0)
    layers = np.clip((8 - z) * 6 / 16, 0, 5).astype(int)
    resisting = np.array([((layers == k) * (cover > 0) * radius**2).sum(axis=1) for k in range(6)])
    lever = (x - across) * radius * np.cos(angles)
    driving = np.array([(cover * lever).sum(axis=1), ((cover > 0) * (x > 16) * lever).sum(axis=1)])
    strengths = [lognormal(mean, 0.2) for mean in (37, 41, 45, 49, 54, 59)]

    def utilisations(x):
        return x[:, 6:8] @ driving / (x[:, :6] @ resisting) / x[:, 8:]

    return Structure([*strengths, ot.Normal(19, 0.8), gumbel(10, 0.4), lognormal(1, 0.05)], utilisations, 2.729e-5)


def plate() -> Structure:
    """The temperature at 1,600 nodes of a cooled plate, which bears nine chips."""
    nodes = (np.stack(np.meshgrid(np.arange(40), np.arange(40)), axis=-1).reshape(-1, 2) + 0.5) / 40
    chips = np.array([(a, b) for a in (0.2, 0.5, 0.82) for b in (0.18, 0.47, 0.8)])
    gaps = np.hypot(np.linalg.norm(nodes - chips[:, None], axis=2), 0.04)

    def utilisations(x):
        conductivity, film, thickness, ambient = x[:, 9:].T
        reach = np.sqrt(conductivity * thickness / film)
        spread = np.einsum("nc,ncp->np", x[:, :9], special.k0(gaps / reach[:, None, None]))
        return (ambient[:, None] + spread / (2 * np.pi * conductivity * thickness)[:, None]) / 79

    others = [lognormal(160, 0.06), lognormal(25, 0.2), ot.Normal(2e-3, 6e-5), gumbel(30, 0.12)]
    return Structure([*[lognormal(20, 0.2)] * 9, *others], utilisations, 1.24e-5)


def tower() -> Structure:
    """The drifts of an eight-storey shear building under a response spectrum, its modes combined by their squares."""
    drifts = np.eye(8) - np.eye(8, k=-1)
    limits = 0.033 * np.array([1.0, 1.03, 1.04, 1.04, 1.0, 0.94, 0.8, 0.55])

    def utilisations(x):
        roots = np.sqrt(x[:, 8:16])
        stiffness = (drifts.T * x[:, None, :8]) @ drifts / roots[:, None] / roots[:, :, None]
        squares, shapes = np.linalg.eigh(stiffness)
        spectrum = x[:, 16:17] * 2.5 * np.minimum(1, x[:, 17:18] * np.sqrt(squares) / (2 * np.pi))
        amplitudes = np.einsum("ns,nsm->nm", roots, shapes) * spectrum / squares
        modal = drifts @ (shapes / roots[:, :, None]) * amplitudes[:, None]
        return np.linalg.norm(modal, axis=2) * np.sqrt(0.1 / (0.05 + x[:, 18:])) / limits

    storeys = [lognormal(mean, 0.12) for mean in np.linspace(4e8, 2e8, 8)]
    shaking = [lognormal(1.4, 0.25), lognormal(0.5, 0.1), lognormal(0.05, 0.3)]
    return Structure([*storeys, *[lognormal(3e5, 0.08)] * 8, *shaking], utilisations, 1.056e-5)


def piles() -> Structure:
    """Twelve piles under a rigid cap, in push and in pull, with wind moments of either sign."""
    places = np.array([(1.0, a, b) for a in (-3, -1, 1, 3) for b in (-2, 0, 2)])

    def utilisations(x):
        loads = np.column_stack([x[:, 0] + x[:, 1], x[:, 2], x[:, 3]])
        springs = x[:, 5:17]
        moves = np.linalg.solve((places.T * springs[:, None]) @ places, loads[:, :, None])[:, :, 0]
        forces = springs * (moves @ places.T)
        capacities = x[:, 4:5] * x[:, 17:]
        return np.hstack([forces / capacities, -forces / (0.4 * capacities)])

    loads = [ot.Normal(6000, 400), gumbel(1500, 0.3), ot.Normal(0, 3500), ot.Normal(0, 2000), lognormal(1, 0.1)]
    return Structure([*loads, *[lognormal(1, 0.12)] * 12, *[lognormal(2100, 0.12)] * 12], utilisations, 1.128e-4)


def hangers() -> Structure:
    """Ten hangers of a deck, checked in fatigue and in strength. It fails if two neighbours crack, or one breaks."""
    influence = 0.7 * np.eye(10) + 0.15 * (np.eye(10, k=1) + np.eye(10, k=-1))

    def utilisations(x):
        traffic, cycles, dead = x[:, :3].T[:, :, None]
        areas = x[:, 3:13]
        damage = cycles * (traffic / (areas @ influence)) ** 3 / x[:, 13:23]
        return np.hstack([damage, (dead + 1.2 * traffic) / (areas * x[:, 23:])])

    common = [gumbel(1, 0.08), lognormal(1, 0.2), ot.Normal(2, 0.12)]
    laws = [*common, *[ot.Normal(1, 0.04)] * 10, *[lognormal(10, 0.45)] * 10, lognormal(5.5, 0.07)]
    cut_sets = [[k, k + 1] for k in range(9)] + [[k] for k in range(10, 20)]
    return Structure(laws, utilisations, 1.649e-5, cut_sets)


DEVELOPMENT = {
    "frame": frame,
    "members-20": lambda: members(20, 12),
    "members-40": lambda: members(40, 30, shared=0.0),
    "levee": levee,
    "history": history,
    "sway": sway,
    "hiding": hiding,
    "four branches": four_branches,
}
MISSED = {"pipeline": pipeline, "wall": wall}
HELD_OUT = {make.__name__: make for make in (slope, plate, tower, piles, hangers)}
MANY_INPUTS = {"members-200": lambda: members(200, 150, least_index=4.6)}


HIDDEN = {  # from a check's own utilisation, and the distance to a mode that it hides
    "in the same units": lambda own, gap: np.maximum(own, 1 - gap / 6),
    "in small units": lambda own, gap: np.maximum(own, 1 - 20 * gap),
    "behind a cliff": lambda own, gap: np.where(gap < 0, 1.1, own),
}


def with_hidden_mode(structure: Structure, kind: str, check: int, index: float) -> Structure:
    """Every input acts on that mode. The probability is that of the mode alone, and so too low."""
    direction = _directions(len(structure.laws), 1)[:, 0]

    def utilisations(x):
        values = structure.utilisations(x)
        values[:, check] = HIDDEN[kind](values[:, check], index - structure._space.to_standard(x) @ direction)
        return values

    return Structure(structure.laws, utilisations, float(special.ndtr(-index)))


def design_point(structure: Structure, cut: list[int], start: np.ndarray) -> np.ndarray | None:
    """Of some checks together, by SciPy's optimiser."""
    steps = 1e-5 * np.eye(len(start) + 1, len(start), -1)

    def slopes(u):
        values = structure.at_standard(u + steps)[:, cut]
        return (values[1:] - values[0]).T / 1e-5

    beyond = {"type": "ineq", "fun": lambda u: structure.at_standard(u[None])[0, cut] - 1, "jac": slopes}
    bounds = optimize.Bounds(-8, 8)
    found = optimize.minimize(lambda u: (u @ u / 2, u), start, jac=True, constraints=beyond, bounds=bounds)
    return found.x if found.success else None


def sampled_probability(structure: Structure, size: int = 400_000) -> tuple[float, float]:
    """And its coefficient of variation."""
    random = np.random.default_rng(0)
    dimension = len(structure.laws)
    cuts = structure.cut_sets or [[k] for k in range(structure.checks)]
    starts = [(cut, random.standard_normal(dimension)) for cut in cuts[:: 1 + len(cuts) // 200] for _ in range(2)]
    centres = np.array([u for cut, start in starts if (u := design_point(structure, cut, start)) is not None])
    shares = special.ndtr(1 - np.linalg.norm(centres, axis=1))
    shares /= shares.sum()
    terms = []
    for _ in range(size // 500):
        u = centres[random.choice(len(centres), 500, p=shares)] + random.standard_normal((500, dimension))
        ratios = np.exp(u @ centres.T - (centres**2).sum(axis=1) / 2) @ shares
        terms.append(structure.fails(structure.at_standard(u)) / ratios)
    return float(np.mean(terms)), float(np.std(terms) / np.mean(terms) / np.sqrt(size))


if __name__ == "__main__":
    for name, make in (HELD_OUT | MISSED).items():
        print(name, "{:.4g} {:.3f}".format(*sampled_probability(make())), flush=True)
