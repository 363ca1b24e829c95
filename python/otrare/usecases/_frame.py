"""A steel frame of four storeys and two bays, solved by the stiffness method. Units are kN and m."""

from typing import Any, NamedTuple

import numpy as np
import openturns as ot

from .._problem import Array, compat
from .._problem.exceedance import buildAnyExceedanceEvent
from ._static import UseCase


class _Section(NamedTuple):
    area: float
    inertia: float
    modulus: float  # plastic
    radius: float  # of gyration, about the weak axis


_HEB160 = _Section(54.3e-4, 2492e-8, 354e-6, 0.0405)
_HEB180 = _Section(65.3e-4, 3831e-8, 481e-6, 0.0457)
_HEB200 = _Section(78.1e-4, 5696e-8, 643e-6, 0.0507)
_HEB240 = _Section(106e-4, 11260e-8, 1053e-6, 0.0608)
_IPE360 = _Section(72.7e-4, 16270e-8, 1019e-6, 0.0379)
_IPE400 = _Section(84.5e-4, 23130e-8, 1307e-6, 0.0395)
# From the ground up, and from left to right.
_COLUMNS = [_HEB200, _HEB240, _HEB200, _HEB180, _HEB200, _HEB180, _HEB160, _HEB180, _HEB160, *[_HEB160] * 3]
_BEAMS = [*[_IPE400] * 6, *[_IPE360] * 2]
_HEIGHT = 3.5
_SPAN = 7.0
_WIND_PROFILE = np.array([1.0, 1.15, 1.3, 0.7])
_DRIFT_LIMIT = _HEIGHT / 92
_IMPERFECTION = 0.49  # of the buckling curve c of Eurocode 3
_MOMENT_FACTOR = 0.6  # of the bending, in the buckling check
_FREEDOMS = 36  # two moves and a rotation, at each of the twelve nodes above the ground
_BATCH = 2000
_STOREYS = range(1, 5)


def _strains(start: int, end: int, is_column: bool) -> Array:
    """From the frame's freedoms to a member's stretch, and the rotation of each of its ends against its chord.

    Nodes count along each floor. Those of the ground are negative, and do not move.
    """
    along, across = np.array([(0.0, 1.0), (-1.0, 0.0)] if is_column else [(1.0, 0.0), (0.0, 1.0)])
    length = _HEIGHT if is_column else _SPAN
    strains = np.zeros((3, _FREEDOMS // 3, 3))
    for row, node, sign in ((1, start, -1), (2, end, 1)):
        if node >= 0:
            strains[0, node, :2] = sign * along
            strains[1:, node, :2] = -sign * across / length
            strains[row, node, 2] = 1
    return strains.reshape(3, _FREEDOMS)


def _rigidity(section: _Section, length: float) -> Array:
    """From those strains to the axial force and the end moments, for a modulus of 1."""
    bending = 2 * section.inertia
    return np.array([[section.area, 0, 0], [0, 2 * bending, bending], [0, bending, 2 * bending]]) / length


_BEAM_STARTS = [3 * floor + bay for floor in range(4) for bay in range(2)]
_STRAINS = np.array(
    [_strains(node - 3, node, True) for node in range(12)] + [_strains(node, node + 1, False) for node in _BEAM_STARTS]
)
_RIGIDITIES = np.array([_rigidity(each, _HEIGHT) for each in _COLUMNS] + [_rigidity(each, _SPAN) for each in _BEAMS])
_FORCES = _RIGIDITIES @ _STRAINS
_STIFFNESSES = _STRAINS.transpose(0, 2, 1) @ _FORCES
_HELD_MOMENTS = _SPAN**2 / 12 * np.array([1.0, -1.0])  # at the ends of a clamped beam, under a unit load


def _solve(sizes: Array, wind: Array, gravity: Array) -> tuple[Array, Array]:
    """Each member's axial force and end moments; and the sway of each floor, times the modulus."""
    loads = np.zeros((len(sizes), _FREEDOMS // 3, 3))
    loads[:, ::3, 0] = np.outer(wind, _WIND_PROFILE)
    for load, node in zip(gravity.T, _BEAM_STARTS):
        loads[:, node : node + 2, 1] -= _SPAN / 2 * load[:, None]
        loads[:, node : node + 2, 2] -= np.outer(load, _HELD_MOMENTS)
    factors = np.hstack([sizes, np.ones_like(gravity)])
    moves = np.linalg.solve(np.tensordot(factors, _STIFFNESSES, 1), loads.reshape(-1, _FREEDOMS, 1))[:, :, 0]
    forces = factors[:, :, None] * np.tensordot(moves, _FORCES, (1, 2))
    forces[:, len(_COLUMNS) :, 1:] += gravity[:, :, None] * _HELD_MOMENTS
    return forces, moves[:, ::9]


def _checks(x: Array) -> Array:
    wind, pressure, dead, live, young, column_yield, beam_yield, size, for_yield, for_buckling, for_load = np.hsplit(
        x, [1, 2, 6, 14, 15, 19, 23, 27, 28, 29]
    )
    size = size.repeat(3, axis=1)
    column_yield = column_yield.repeat(3, axis=1)
    forces, sway = _solve(size, (for_load * wind * pressure)[:, 0], for_load * (dead.repeat(2, axis=1) + live))
    column_moments, beam_moments = np.hsplit(np.abs(forces[:, :, 1:]).max(axis=2), [len(_COLUMNS)])
    area, _, modulus, radius = np.array(_COLUMNS).T
    axial = np.abs(forces[:, : len(_COLUMNS), 0]) / (area * size * column_yield)
    bending = column_moments / (modulus * size * column_yield)
    slenderness = _HEIGHT / (np.pi * radius) * np.sqrt(column_yield / young)
    phi = (1 + _IMPERFECTION * (slenderness - 0.2) + slenderness**2) / 2
    buckling = axial * (phi + np.sqrt(phi**2 - slenderness**2)) + _MOMENT_FACTOR * bending
    hinges = beam_moments / ([each.modulus for each in _BEAMS] * beam_yield.repeat(2, axis=1))
    drifts = np.abs(np.diff(sway, prepend=0)) / (young * _DRIFT_LIMIT)
    return np.hstack([(axial + bending) / for_yield, buckling / for_buckling, hinges / for_yield, drifts])


def _utilisations(sample: Any) -> Array:
    x = np.asarray(sample)
    return np.vstack([_checks(batch) for batch in np.array_split(x, 1 + len(x) // _BATCH)])


def _laws() -> dict[str, ot.Distribution]:
    def lognormal(mean: float, variation: float) -> ot.Distribution:
        return ot.LogNormalMuSigma(mean, mean * variation).getDistribution()

    def gumbel(mean: float, variation: float) -> ot.Distribution:
        return ot.GumbelMuSigma(mean, mean * variation).getDistribution()

    live_loads = dict(zip(_STOREYS, (10.0, 11.0, 11.5, 7.0)))
    return {
        "wind": gumbel(13.5, 0.3),
        "cp": lognormal(1.0, 0.12),
        **{f"G{storey}": ot.Normal(22.0, 2.2) for storey in _STOREYS},
        **{f"Q{storey}{bay}": gumbel(mean, 0.35) for storey, mean in live_loads.items() for bay in "LR"},
        "E": lognormal(2.1e8, 0.04),
        **{f"fyC{storey}": lognormal(3.65e5, 0.07) for storey in _STOREYS},
        **{f"fyB{storey}": lognormal(2.9e5, 0.07) for storey in _STOREYS},
        **{f"geoC{storey}": ot.Normal(1.0, 0.03) for storey in _STOREYS},
        "thYield": lognormal(1.0, 0.05),
        "thBuck": lognormal(1.1, 0.08),
        "thLoad": lognormal(1.0, 0.05),
    }


class Frame(UseCase):
    """Any of the 36 checks of a steel frame, of four storeys and two bays, has a utilisation above 1.

    Columns are checked against yield and buckling, beams in bending, and storeys in drift. A name ends with the storey,
    and with the column's line (A to C) or the beam's bay (L or R). The 30 inputs are the wind and its pressure
    coefficient; the dead (G) and live (Q) loads; the modulus; the yield stresses of columns and beams; the columns'
    size; and the errors of the formulas (th). The reference is by importance sampling, to 1%.

    Examples
    --------
    >>> import otrare
    >>> case = otrare.usecases.Frame()
    >>> case.model(case.distribution.getMean()).getDimension()
    36
    """

    def __init__(self) -> None:
        laws = _laws()
        names = [f"{check}_C{storey}{line}" for check in ("yield", "buckle") for storey in _STOREYS for line in "ABC"]
        names += [f"bend_B{storey}{bay}" for storey in _STOREYS for bay in "LR"]
        names += [f"drift_{storey}" for storey in _STOREYS]
        self.model = ot.PythonFunction(len(laws), len(names), func_sample=_utilisations)
        self.model.setInputDescription(list(laws))
        self.model.setOutputDescription(names)
        self.distribution = compat.JointDistribution(list(laws.values()))
        self.distribution.setDescription(list(laws))
        self.event = buildAnyExceedanceEvent(self.model, self.distribution, upper=1.0)
        self.probability = 3.79e-5
