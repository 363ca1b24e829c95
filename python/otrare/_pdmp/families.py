"""Families of importance laws. Each multiplies the rate of a move by U(after) / U(before), for some committor U."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import openturns as ot
import scipy

from .._problem import Array
from .aging import Aging
from .cut_set_sum import CutSetSum
from .formula import varies
from .simulation import Guide, simulate
from .system import System

FAMILIES = ("committor", "path sets", "cut sets", "components")
_MOST_LEVELS = 12  # a few hundred failures can fit no more coefficients
_MOST_SETS = 200_000  # in a table with a column for each component
_PATH_NODES = 33  # along the fastest way to the event, which is smooth
_LEAST, _MOST = 1e-3, 6.0  # coefficients of levels: from no bias, to a factor of 1e15 on a rate


class Family(ABC):
    """Maps a few coefficients to the parameters of the features."""

    name: str
    guide: Guide
    bounds: list[tuple[float, float]]

    @abstractmethod
    def initial(self) -> Array: ...

    @abstractmethod
    def parameters(self, coefficients: Array, design: int) -> tuple[Array, Array]:
        """The parameters and their Jacobian."""

    @abstractmethod
    def bolder(self, coefficients: Array) -> Array:
        """For when too few trajectories fail to learn from."""

    def tamed(self, parameters: Array, power: float) -> Array:
        """The parameters of a law between the nominal one, at power 0, and the given one, at power 1."""
        return power * parameters


class LevelFamily(Family):
    """Chennetier's U = exp((a_1 + ... + a_level)^2), where the level of a mode counts how far it is towards failure.

    With fewer coefficients than levels, neighbouring levels share one.
    """

    def __init__(self, system: System, name: str | ot.Function, dimension: int | None) -> None:
        self._system, self.name = system, name if isinstance(name, str) else "user's"
        if isinstance(name, ot.Function):
            self._formula, self._columns = system.mode_formula(name, "the family's function")
            worst = np.array([system.is_broken.argmax(axis=1)], np.uint8)
            self._most = max(1.0, float(self._user_levels(worst)[0]))
        else:
            is_plain = name == "components"
            self._sets = np.eye(len(system.names)) if is_plain else incidence(system, dual=name == "path sets")
            self._most = float(max(1, self._top_level()))
        self._count = int(min(np.ceil(self._most), _MOST_LEVELS))
        size = min(dimension or self._count, self._count)
        self._sums = np.cumsum(np.arange(self._count)[:, None] * size // self._count == np.arange(size), axis=0)
        self.guide, self.bounds = Guide(self._count, self._features), [(_LEAST, _MOST)] * size

    def initial(self) -> Array:
        """The paper's: the least equal coefficients with which 95% of the trajectories jump at least once."""
        system, mode = self._system, self._system.initial_mode[None]
        is_open = system.open_moves(mode) & [move.guard < 0 for move in system.moves]
        rates = np.nan_to_num(system.at_start(system.values, system.variables(mode), is_open) * is_open)[0].clip(0)
        rates *= _mean_rates(system)
        features, ones = self._features(mode)[0], np.ones(len(self.bounds))

        def shortfall(coefficient: float) -> float:
            factors = np.exp((features @ self.parameters(coefficient * ones, 0)[0]).clip(max=99))
            return -np.log(0.05) - system.model._horizon * rates @ factors

        most = _MOST / self._count**0.5
        return ones * (
            scipy.optimize.brentq(shortfall, _LEAST, most) if shortfall(_LEAST) > 0 > shortfall(most) else _LEAST
        )

    def parameters(self, coefficients: Array, design: int) -> tuple[Array, Array]:
        sums = self._sums @ coefficients
        return sums**2, 2 * sums[:, None] * self._sums

    def bolder(self, coefficients: Array) -> Array:
        top = self._sums[-1] @ coefficients
        return np.minimum(coefficients * np.sqrt(1.5 + 4 / top**2), _MOST)

    def tamed(self, parameters: Array, power: float) -> Array:
        """Cuts the steepest steps first: it is they that can starve a way to failure."""
        steps = np.diff(parameters, prepend=0)
        return np.minimum(steps, power * steps.max()).cumsum()

    def _top_level(self) -> float:
        if self.name == "cut sets":
            return self._sets.sum(axis=1).min()
        if self.name == "components" and self._system.tree is not None:
            # Rewarding more broken components than a cut set needs would drive every trajectory to break them all.
            with suppress(ValueError):
                return incidence(self._system, dual=False).sum(axis=1).max(initial=0)
        return len(self._sets)

    def _features(self, modes: Array) -> Array:
        now, after = self._levels(modes)
        # Many levels are squeezed onto fewer, between which the logarithm of U is interpolated.
        scale = 1.0 if self.name == "components" else min(1.0, self._count / self._most)
        return _hats(after, self._count, scale) - _hats(now, self._count, scale)[:, None]

    def _levels(self, modes: Array) -> tuple[Array, Array]:
        """The level of each mode, and that after each move."""
        system, ranks = self._system, range(len(self._system.moves))
        if self.name == "user's":
            after = self._user_levels(np.vstack([system.after(modes, k) for k in ranks] or [modes[:0]]))
            return self._user_levels(modes), after.reshape(-1, len(modes)).T
        now, after = self._counted_levels(modes)
        for k in (k for k in ranks if system.moves[k].members):
            after[:, k] = self._counted_levels(system.after(modes, k))[0]
        return now, after

    def _counted_levels(self, modes: Array) -> tuple[Array, Array]:
        """As if each move changed its own component alone."""
        system, components = self._system, self._system.move_table[:, 0]
        counts = system.broken(modes) @ self._sets.T
        if self.name == "cut sets":
            missing = self._sets.sum(axis=1) - counts
            is_nearest = missing == missing.min(axis=1, keepdims=True)
            holding = is_nearest @ self._sets
            now, rise = self._most - missing.min(axis=1), holding > 0
            fall = holding == is_nearest.sum(axis=1, keepdims=True)
        else:
            now, rise, fall = (counts > 0).sum(axis=1), (counts == 0) @ self._sets, (counts == 1) @ self._sets
        change = system.effects
        return now, now[:, None] + (change > 0) * rise[:, components] - 1.0 * (change < 0) * fall[:, components]

    def _user_levels(self, modes: Array) -> Array:
        levels = self._formula.at_start(self._system.variables(modes, columns=self._columns), self._system.start)[:, 0]
        if not (levels >= 0).all() or np.isinf(levels).any():
            row = (~(levels >= 0) | np.isinf(levels)).argmax()
            raise ValueError(
                f"the family's function is {levels[row]} {self._system.describe_mode(modes[row])}, "
                "but must be a level of at least 0"
            )
        return levels


def _hats(levels: Array, count: int, scale: float) -> Array:
    return np.maximum(0, 1 - np.abs(np.minimum(levels * scale, count)[..., None] - np.arange(1, count + 1)))


class CommittorFamily(Family):
    """The committor of lib/include/otrare/pdmp/committor.hpp, which knows the rates, the time left and the distance.

    Its coefficients are a log-factor on all failures, one on all repairs, and the powers of its rises and its falls.
    """

    name = "committor"

    def __init__(
        self, system: System, designs: Sequence[Mapping[str, float]], clock: tuple[list[list[float]], float, float]
    ) -> None:
        assert system.tree is not None
        cut_sets = CutSetSum(system.tree, system.names)
        committors = []
        for changes in designs:
            rates = _typical_rates(system, changes)
            failure, repair, demand = _two_state_rates(system, rates)
            agings = [Aging.of(system, c, rates) for c in range(len(system.names))]
            repair = np.array([1 / aging.outage.mean if aging else rate for aging, rate in zip(agings, repair)])
            causes = [(rate, list(move.members)) for rate, move in zip(rates, system.moves) if move.members]
            states = [
                row[: len(each.states)]
                for row, each in zip(np.maximum(demand, system.is_broken).tolist(), system.components)
            ]
            components = list(zip(failure, repair, states, agings))
            committors.append((components, cut_sets.steps, cut_sets.total, causes))
        self._kinds = np.column_stack([system.effects > 0, system.effects < 0]).astype(float)
        self.guide = Guide(2, self._features, clock, committors)
        self.bounds = [(-5.0, 8.0), (-5.0, 3.0), (0.0, 1.5), (0.0, 1.5)]  # wide, around the committor as it stands

    def initial(self) -> Array:
        return np.array([0.0, 0.0, 1.0, 1.0])

    def parameters(self, coefficients: Array, design: int) -> tuple[Array, Array]:
        jacobian = np.eye(2 + 2 * len(self.guide.committors))[:, [0, 1, 2 + 2 * design, 3 + 2 * design]]
        return jacobian @ coefficients, jacobian

    def bolder(self, coefficients: Array) -> Array:
        return np.clip(coefficients + np.array([0.5, -0.5, 0, 0]), *np.transpose(self.bounds))

    def _features(self, modes: Array) -> Array:
        return np.broadcast_to(self._kinds, (len(modes), *self._kinds.shape))


def make_family(
    system: System, name: str | ot.Function, dimension: int | None, designs: Sequence[Mapping[str, float]]
) -> tuple[Family, str]:
    """The family asked for, or the nearest that the model allows; and a warning in that case."""
    if name == "components" and (sets := _uneven_cut_sets(system)):
        warning = (
            f"The family of cut sets was used, since a count of broken components does not tell {sets} from other sets."
        )
        return LevelFamily(system, "cut sets", dimension), warning
    if name != "committor":
        return LevelFamily(system, name, dimension), ""
    reason = "the model has no fault tree"
    if system.tree is not None:
        reason = "the event is not reached with all components broken"
        if (clock := _fastest_way(system)) is not None:
            try:
                return CommittorFamily(system, designs, clock), ""
            except ValueError as error:
                reason = str(error)
    return LevelFamily(system, "components", dimension), f"The family of broken components was used, since {reason}."


def _uneven_cut_sets(system: System) -> str:
    """Empty if any so many broken components make the system fail, or if that is not known."""
    with suppress(ValueError):
        sets = incidence(system, dual=False)
        sizes, used = sets.sum(axis=1), int(sets.any(axis=0).sum())
        if len(sets) and (np.ptp(sizes) or len(sets) < math.comb(used, int(sizes[0]))):
            return f"the {len(sets):,} minimal ones"
    return ""


def incidence(system: System, dual: bool) -> Array:
    """One row a minimal cut set, or path set; one column a component."""
    if system.tree is None:
        raise ValueError("this needs the model's fault tree: call setFaultTree")
    sets, ranks = system.tree._minimal_sets(dual, _MOST_SETS), {name: k for k, name in enumerate(system.names)}
    table = np.zeros((len(sets), len(ranks)))
    for row, names in zip(table, sets):
        row[[ranks[name] for name in names]] = 1
    return table


def _fastest_way(system: System) -> tuple[list[list[float]], float, float] | None:
    """The path to the event with every component broken and none repaired."""
    frozen = Guide(1, lambda modes: np.tile([[float(move.guard < 0)] for move in system.moves], (len(modes), 1, 1)))
    outcome = simulate(system, frozen, [-700.0], 1, 0, "traces", mode=system.is_broken.argmax(axis=1).astype(np.uint8))
    if not outcome.failures:
        return None
    trace = outcome.traces[0]
    times = np.linspace(0, trace[-1, 0], _PATH_NODES)
    path = np.column_stack([np.interp(times, trace[:, 0], column) for column in trace[:, 2:].T])
    return path.tolist(), float(times[-1]), system.model._horizon


def _mean_rates(system: System) -> Array:
    """For each move, one over the mean of its law or delay; 1 if it has none."""
    guards = [system.guards[move.guard] if move.guard >= 0 else None for move in system.moves]
    delays = [guard.first if guard and guard.trigger == "delay" else 1.0 for guard in guards]
    means = [delay if rank < 0 else system.durations[rank].mean for delay, rank in zip(delays, system.duration_ranks)]
    return 1 / np.maximum(means, 1e-9 * system.model._horizon)


def _typical_rates(system: System, changes: Mapping[str, float]) -> Array:
    """One rate, or probability, for each move.

    A rate that depends on the other components is taken both with all of them new and with all of them broken, at
    the geometric mean, since a cut set fills up from the one to the other.
    """
    (components, sources, _), moves = system.move_table.T, np.arange(len(system.moves))
    sides = []
    for others in (system.initial_mode, system.is_broken.argmax(axis=1).astype(np.uint8)):
        modes = np.tile(others, (len(moves), 1))
        modes[moves, components] = sources
        is_own = np.eye(len(moves), dtype=bool)
        values = system.at_start(system.values, system.variables(modes, changes), is_own).diagonal()
        changed = [changes.get(move.name, value) for move, value in zip(system.moves, values)]
        sides.append(np.nan_to_num(changed, posinf=0).clip(0))
    values = np.where(sides[0] * sides[1] > 0, np.sqrt(sides[0] * sides[1]), (sides[0] + sides[1]) / 2)
    # A rate that is zero at the start but rises later must still count.
    is_late = (system.effects > 0) & (values == 0) & [varies(source) for source in system.values]
    return np.where(is_late, 1e-2 / system.model._horizon, values) * _mean_rates(system)


def _two_state_rates(system: System, values: Array) -> tuple[Array, Array, Array]:
    """A failure and a repair rate for each component, and for each state the chance of failing on demand."""
    (components, sources, _), mends = system.move_table.T, system.effects < 0
    breaks = (system.effects > 0) & [not move.members for move in system.moves]
    is_timed = np.array([move.guard < 0 or system.guards[move.guard].trigger == "delay" for move in system.moves])
    tables = np.zeros((3, *system.is_broken.shape))
    for table, chosen in zip(tables, (breaks & is_timed, mends & is_timed, breaks & ~is_timed)):
        np.add.at(table, (components[chosen], sources[chosen]), values[chosen])
    return tables[0].max(axis=1), tables[1].max(axis=1), tables[2].clip(max=0.99)
