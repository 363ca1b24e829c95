"""Plain simulators, as a user would write them, to set our results and our speed against."""

import math

import numpy as np
from scipy.integrate import solve_ivp

import otrare

_TANK_RATES = np.array([1 / 438, 1 / 350, 1 / 640])


def tank_outcome(random: np.random.Generator, tolerance: float) -> str:
    """One trajectory of the heated hold-up tank."""
    t, state, flows, is_stuck = 0.0, [7.0, 30.9261, 0.0], np.array([1, 0, 1]), np.zeros(3, bool)
    hazard = random.exponential()

    def slopes(_, y, pumps, valves, rate):
        wear = (3.0295 * math.exp(0.05756 * (y[1] - 20)) + 0.7578 * math.exp(-0.2301 * (y[1] - 20))) / 3.7873
        return 1.5 * (pumps - valves), (1.5 * pumps * (15 - y[1]) + 23.88915) / y[0], rate * wear

    def crossing(index, level, direction):
        def distance(_, y, *arguments):
            return y[index] - level

        distance.terminal, distance.direction = True, direction
        return distance

    while True:
        events = {
            "dry-out": crossing(0, 4, -1),
            "overflow": crossing(0, 10, 1),
            "overheating": crossing(1, 100, 1),
            "jump": crossing(2, hazard, 1),
        }
        for name, level, direction, wanted in (("low", 6, -1, [1, 1, 0]), ("high", 8, 1, [0, 0, 1])):
            if ((flows != wanted) & ~is_stuck).any():
                events[name] = crossing(0, level, direction)
        arguments = int(flows[:2].sum()), int(flows[2]), float(_TANK_RATES @ ~is_stuck)
        path = solve_ivp(
            slopes, (t, 1000), state, events=list(events.values()), args=arguments, rtol=tolerance, atol=tolerance / 100
        )
        t, state = path.t[-1], path.y[:, -1]
        name = next((name for name, times in zip(events, path.t_events) if len(times)), "horizon")
        if name == "jump":
            rates = _TANK_RATES * ~is_stuck
            unit = random.choice(3, p=rates / rates.sum())
            is_stuck[unit], flows[unit], hazard = True, random.integers(2), hazard + random.exponential()
        elif name in ("low", "high"):
            flows = np.where(is_stuck, flows, [1, 1, 0] if name == "low" else [0, 0, 1])
        else:
            return name


def tank_shares(size: int, random: np.random.Generator) -> np.ndarray:
    """Of dry-out, overflow and overheating, with no ODE solver: the flow is in closed form, and jumps are thinned."""

    def wear(temperature):
        return (3.0295 * np.exp(0.05756 * (temperature - 20)) + 0.7578 * np.exp(-0.2301 * (temperature - 20))) / 3.7873

    def heated(temperature, level, pumps, speed, duration):
        exposure = np.where(speed == 0, duration / level, np.log1p(speed * duration / level) / (speed + (speed == 0)))
        steady = 15 + 23.88915 / (1.5 * np.maximum(pumps, 1))
        mixed = steady + (temperature - steady) * np.exp(-1.5 * pumps * exposure)
        return np.where(pumps == 0, temperature + 23.88915 * exposure, mixed)

    left, level, temperature = (np.full(size, value) for value in (1000.0, 7.0, 30.9261))
    flows, is_stuck, counts = np.tile([1, 0, 1], (size, 1)), np.zeros((size, 3), bool), np.zeros(3)
    while len(left):
        for is_reached, wanted in ((level <= 6, [1, 1, 0]), (level >= 8, [0, 0, 1])):
            flows = np.where(is_reached[:, None] & ~is_stuck, wanted, flows)
        pumps = flows[:, :2].sum(axis=1)
        speed, rates = 1.5 * (pumps - flows[:, 2]), (_TANK_RATES * ~is_stuck).cumsum(axis=1)
        mark = 2 * np.where(speed > 0, np.floor(level / 2) + 1, np.ceil(level / 2) - 1)  # 4, 6, 8 or 10
        with np.errstate(divide="ignore"):
            to_mark = np.abs((mark - level) / speed)
            to_heat = np.where((pumps == 0) & (speed == 0), (100.001 - temperature) * level / 23.88915, np.inf)
            span = np.minimum(left, np.minimum(to_mark, to_heat))
            # The temperature is monotone over the span and the wear is convex, so an end has the highest rate.
            most = np.maximum(wear(temperature), wear(heated(temperature, level, pumps, speed, span)))
            wait = np.minimum(random.exponential(size=len(left)) / (most * rates[:, -1]), span)
        temperature = heated(temperature, level, pumps, speed, wait)
        level, left = np.where(wait == to_mark, mark, level + speed * wait), left - wait
        rows = np.flatnonzero((wait < span) & (random.random(len(left)) * most < wear(temperature)))
        units = (rates[rows] < random.random((len(rows), 1)) * rates[rows, -1:]).sum(axis=1)
        is_stuck[rows, units], flows[rows, units] = True, random.integers(2, size=len(rows))
        ends = np.array([level <= 4, level >= 10, temperature >= 100])
        ends[:2] &= ~ends[2]  # the heat came first, within the span
        counts += ends.sum(axis=1)
        goes_on = (left > 0) & ~ends.any(axis=0)
        left, level, temperature, flows, is_stuck = (a[goes_on] for a in (left, level, temperature, flows, is_stuck))
    return counts / size


def pool_failures(size: int, tau: float, random: np.random.Generator) -> int:
    """Trajectories of the linear pool, side by side in numpy."""
    case = otrare.usecases.LinearPool(tau)
    model, names, (failure, repair) = case.model, list(case.rates), np.transpose(list(case.rates.values()))
    paths = np.array([[name in path for name in names] for path in model.getFaultTree().getMinimalPathSets()], float)
    broken, left, downtime, failures = np.zeros((size, len(names)), bool), np.full(size, 3600.0), np.zeros(size), 0
    while len(left):
        cumulated = np.where(broken, repair, failure).cumsum(axis=1)
        waits = np.minimum(random.exponential(size=len(left)) / cumulated[:, -1], left)
        downtime += waits * (broken @ paths.T > 0).all(axis=1)
        moves = (cumulated < random.random((len(left), 1)) * cumulated[:, -1:]).sum(axis=1)
        broken[np.arange(len(left)), moves] ^= True
        failures += int((downtime > tau).sum())
        goes_on = (waits < left) & (downtime <= tau)
        broken, left, downtime = broken[goes_on], (left - waits)[goes_on], downtime[goes_on]
    return failures
