"""Models of real physics that are only ever measured on. Whoever designs an algorithm should not read them.

The references come from `python validation/physical_model.py`.
"""

from collections.abc import Callable

import numpy as np
import openturns as ot
from physical_model import Physical, above, below, joint, markov_field
from structures import gumbel, lognormal


def stiffened_panel() -> Physical:
    """The stress in a stiffened panel over that at which it collapses. Local buckling softens it for overall buckling,
    and it crushes its plate or trips its stiffener according to the side it bows to."""

    def utilisation(x: np.ndarray) -> np.ndarray:
        stress, modulus, plate_yield, web_yield, plate, web, bow, dent, residual, fixity = x.T
        local = 3.6 * modulus * (plate / 600) ** 2 * (1 - residual) / (1 + dent)
        softening = np.where(stress > local, 0.7, 1.0)
        euler = softening * fixity * np.pi**2 * modulus / 55**2
        effective_width = np.minimum(np.sqrt(local / plate_yield), 1)
        tripping = np.minimum(web_yield, 0.4 * modulus * (web / 150) ** 2)
        on_plate = _perry(effective_width * plate_yield, euler, np.maximum(0.02 * bow, 0))
        on_stiffener = _perry(tripping, euler, np.maximum(-0.055 * bow, 0))
        return (stress / np.minimum(on_plate, on_stiffener))[:, None]

    steel = [lognormal(2.07e5, 0.03), lognormal(355, 0.07), lognormal(355, 0.07)]
    geometry = [ot.Normal(13, 0.45), ot.Normal(11, 0.45), ot.Normal(0.5, 3), lognormal(0.12, 0.5)]
    laws = [gumbel(138, 0.09), *steel, *geometry, ot.Beta(3, 6, 0, 0.4), lognormal(1, 0.1)]
    return Physical(joint(laws, {(2, 3): 0.4}), utilisation, [above(1.0)], 9.040e-6, 0.002)


def _perry(strength: np.ndarray, euler: np.ndarray, imperfection: np.ndarray) -> np.ndarray:
    """The mean stress at which the extreme fibre of a bowed column reaches its strength."""
    middle = (strength + (1 + imperfection) * euler) / 2
    return middle - np.sqrt(np.maximum(middle**2 - strength * euler, 0))


def pounding() -> Physical:
    """The force, in MN, with which two buildings strike each other in an earthquake. It is nil unless their gap closes,
    which takes strong shaking and periods far enough apart for them to sway out of phase."""

    def force(x: np.ndarray) -> np.ndarray:
        periods = x[:, :2].T
        dampings = x[:, 2:4].T
        shaking, corner_period, gap, contact_stiffness, mass = x[:, 4:].T
        pulsations = 2 * np.pi / periods
        spectrum = 2.5 * shaking * np.minimum(corner_period / periods, 1) * np.sqrt(0.1 / (0.05 + dampings))
        first, second = 1.3 * spectrum / pulsations**2
        ratio = periods[0] / periods[1]
        damping = dampings.mean(axis=0)
        detuning = (1 - ratio**2) ** 2 + 4 * damping**2 * ratio * (1 + ratio) ** 2
        coherence = 8 * damping**2 * (1 + ratio) * ratio**1.5 / detuning
        approach = np.sqrt(np.maximum(first**2 + second**2 - 2 * coherence * first * second, 0))
        speed = pulsations.mean(axis=0) * np.sqrt(np.maximum(approach**2 - gap**2, 0))
        indentation = (1.25 * mass * speed**2 / contact_stiffness) ** 0.4  # Hertz's law
        return (1e-6 * contact_stiffness * indentation**1.5)[:, None]

    buildings = [lognormal(0.8, 0.14), lognormal(0.84, 0.14), lognormal(0.05, 0.3), lognormal(0.05, 0.3)]
    contact = [lognormal(0.1, 0.12), lognormal(2e9, 0.4), lognormal(1.5e5, 0.1)]
    laws = [*buildings, lognormal(1.3, 0.35), lognormal(0.5, 0.15), *contact]
    return Physical(joint(laws, {(0, 1): 0.3, (2, 3): 0.5}), force, [above(18.0)], 6.466e-6, 0.002)


def thermal_runaway() -> Physical:
    """The peak temperature, in K, of a reactor that is fed for two hours. If it starts sluggishly, it stores reactant
    that then goes off at once, which may be hot enough to set off the decomposition of the product."""
    step = 0.04  # hours

    def peak_temperature(x: np.ndarray) -> np.ndarray:
        rate, activation, adiabatic_rise, cooling, fouling, coolant, start, feed_time, catalyst, onset = x.T
        retained = np.exp(-step * cooling / (1 + fouling))
        temperature = start.copy()
        peak = start.copy()
        stored, product = np.zeros((2, len(x)))
        for time in step * np.arange(90):
            stored += np.clip(feed_time - time, 0, step) / feed_time
            speed = rate * catalyst * np.exp(activation * (1 / 330 - 1 / temperature))
            reacted = -stored * np.expm1(-step * speed)
            stored -= reacted
            decay = 0.1 * np.exp(18000 * (1 / onset - 1 / temperature))
            decomposed = -product * np.expm1(-step * decay)
            product += reacted - decomposed
            heating = adiabatic_rise * reacted + 500 * decomposed
            temperature = coolant + retained * (temperature - coolant) + heating
            peak = np.maximum(peak, temperature)
        return peak[:, None]

    chemistry = [lognormal(1.5, 0.2), ot.Normal(11000, 500), lognormal(150, 0.05)]
    jacket = [lognormal(5.5, 0.1), lognormal(0.15, 0.5), ot.Normal(322, 2)]
    batch = [ot.Normal(325, 2), lognormal(2, 0.07), ot.Beta(8, 2, 0.2, 1.2)]
    laws = [*chemistry, *jacket, *batch, ot.Normal(400, 4)]
    return Physical(joint(laws, {(0, 1): -0.4}), peak_temperature, [above(500.0)], 3.041e-5, 0.003)


def boiling_crisis() -> Physical:
    """The hottest cladding, in °C, along a heated channel whose power leans to either end. It stays near saturation
    until the flux passes the critical one somewhere, and then leaps to film boiling."""
    heights = np.linspace(0.025, 0.975, 20)[:, None]

    def cladding(x: np.ndarray) -> np.ndarray:
        power, peaking, tilt, flow, blockage, inlet, pressure, bias, film, crud = x.T
        shape = np.sin(np.pi * (0.05 + 0.9 * heights)) * np.exp(tilt * (heights - 0.5))
        flux = 0.8 * power * peaking * shape / shape.mean(axis=0)  # MW/m²
        mass_flux = flow * (1 - blockage)
        saturation = 345 * (pressure / 15.5) ** 0.24
        heating = 3.1 * np.cumsum(flux, axis=0) / mass_flux
        quality = (inlet + heating - saturation) / 170
        critical = bias * 2.1 * np.sqrt(mass_flux) * np.maximum(1 - 2.2 * quality, 0.05)
        convective = inlet + heating + 28 * flux / mass_flux**0.8
        wetted = np.minimum(convective, saturation + 4 * np.sqrt(flux)) + crud * flux
        return np.where(flux > critical, saturation + 1e3 * flux / film, wetted).max(axis=0)[:, None]

    heat = [gumbel(1, 0.04), lognormal(1, 0.05), ot.Normal(0, 0.6)]
    coolant = [ot.Normal(1, 0.04), ot.Beta(1.2, 12, 0, 0.7), ot.Normal(292, 2.5), ot.Normal(15.5, 0.25)]
    laws = [*heat, *coolant, lognormal(1, 0.09), lognormal(2.2, 0.2), lognormal(12, 0.4)]
    return Physical(joint(laws), cladding, [above(800.0)], 2.769e-5, 0.002)


def water_hammer() -> Physical:
    """The hoop stress in a main over its strength, as a valve shuts. The surge is capped at Joukowsky's, but if its
    echo falls to the vapour pressure, the column parts and rejoins with a harder blow."""

    def utilisation(x: np.ndarray) -> np.ndarray:
        speed, closure, head, air, wall, corrosion, strength, friction = x.T
        compliance = 1 / 2.1e9 + 0.5 / (1.7e11 * wall) + air / (1e4 * (head + 10))
        celerity = 1 / np.sqrt(1e3 * compliance)
        surge = celerity * speed / 9.81 * np.minimum(2 * 900 / celerity / closure, 1)
        trips = surge * np.exp(-friction) / (head + 10)  # the column parts above 1
        # The blow depends on the phase of the wave when the cavity closes, and so has teeth.
        rejoining = surge + 2 * (head + 10) * (1 - 0.6 * (trips % 1))
        peak = head + np.where(trips > 1, rejoining, surge)
        return (9.81e-3 * peak * 0.25 / (wall * (1 - corrosion) * strength))[:, None]

    operation = [lognormal(1.2, 0.15), lognormal(6, 0.3), ot.Normal(70, 5), lognormal(1e-4, 1.0)]
    pipe = [ot.Normal(0.009, 0.0004), ot.Beta(2, 6, 0, 0.7), ot.WeibullMin(135, 10, 40)]
    laws = [*operation, *pipe, lognormal(0.12, 0.3)]
    return Physical(joint(laws, {(0, 2): -0.3}), utilisation, [above(1.0)], 4.688e-5, 0.003)


def vortex_lock_in() -> Physical:
    """The decimal logarithm of the fatigue damage of a pipeline's free span in a current. The vortices lock in with it
    along the flow in one band of speeds, and across the flow in a higher one."""

    def damage(x: np.ndarray) -> np.ndarray:
        current, span, fixity, mass, damping, concentration, endurance = x.T
        frequency = fixity * np.pi / 2 * np.sqrt(6e7 / mass) / span**2
        reduced_speed = current / (0.45 * frequency)
        stability = 4 * np.pi * mass * damping / (1025 * 0.45**2)
        in_line = 0.15 * np.exp(-1.5 * stability) * np.interp(reduced_speed, [1.1, 1.9, 2.8, 3.6], [0, 1, 1, 0])
        across = 1.2 / (1 + stability) * np.interp(reduced_speed, [3.6, 5.5, 8, 11], [0, 1, 1, 0])
        buffeting = 0.002 * reduced_speed**2 / (1 + 0.1 * reduced_speed**2)
        amplitude = 0.45 * (np.maximum(in_line, across) + buffeting)
        stress_range = concentration * fixity * 2.07e5 * 0.45 * np.pi**2 * amplitude / span**2
        life = endurance / stress_range**3 * np.maximum(50 / stress_range, 1) ** 2  # the S-N curve has a knee
        return np.log10(8e5 * frequency / life)[:, None]

    span = [lognormal(28, 0.12), ot.Uniform(1.3, 2), lognormal(420, 0.07), lognormal(0.015, 0.4)]
    laws = [ot.WeibullMin(0.3, 2.2, 0.05), *span, lognormal(1.2, 0.1), lognormal(1.5e12, 0.5)]
    return Physical(joint(laws), damage, [above(0.0)], 4.564e-6, 0.003)


def flutter() -> Physical:
    """A solver's flag: 1 if a wing section in plunge and pitch flutters or diverges at its airspeed, and 0 if not."""

    def is_unstable(x: np.ndarray) -> np.ndarray:
        airspeed, plunge, pitch, unbalance, gyration, offset, mass_ratio, lift_slope, damping = x.T
        lift = lift_slope * airspeed**2 / (np.pi * mass_ratio)
        inertia = gyration**2 + unbalance**2
        plunge_damping = 2 * damping * plunge + lift / airspeed
        cross_damping = -offset * lift / airspeed
        pitch_damping = 2 * damping * pitch * inertia + 0.5 * airspeed / mass_ratio
        torsion = gyration**2 * pitch**2 - offset * lift
        # The coefficients of the characteristic quartic, for Routh's criterion.
        quartic = gyration**2
        cubic = pitch_damping + inertia * plunge_damping - unbalance * cross_damping
        square = torsion + inertia * plunge**2 + plunge_damping * pitch_damping - unbalance * lift
        linear = plunge_damping * torsion + pitch_damping * plunge**2 - lift * cross_damping
        constant = plunge**2 * torsion
        determinant = cubic * square * linear - quartic * linear**2 - cubic**2 * constant
        return (np.min([cubic, linear, constant, determinant], axis=0) < 0).astype(float)[:, None]

    frequencies = [lognormal(25, 0.06), lognormal(60, 0.06)]
    section = [ot.Normal(0.1, 0.04), lognormal(0.5, 0.04), ot.Normal(0.3, 0.04), lognormal(25, 0.07)]
    laws = [gumbel(75, 0.06), *frequencies, *section, ot.Normal(6, 0.25), lognormal(0.015, 0.4)]
    return Physical(joint(laws, {(1, 2): 0.5}), is_unstable, [above(0.5)], 1.444e-4, 0.002)


def liquefaction() -> Physical:
    """The settlement, in mm, of 24 layers of sand in an earthquake. Each compacts a little, and much more if it lies
    below the water table and liquefies."""
    depths = np.linspace(0.75, 12.25, 24)

    def settlement(x: np.ndarray) -> np.ndarray:
        cone = np.clip(x[:, :24], 20, 220)  # the range of the correlations
        shaking, magnitude, water_table, weight, bias = x[:, 24:].T[:, :, None]
        total = weight * depths
        effective = total - 9.81 * np.maximum(depths - water_table, 0)
        demand = 0.65 * shaking * total / effective * (1 - 0.012 * depths) * (magnitude / 7.5) ** 2.56
        exponent = cone * (1 / 113 + cone * (1e-6 + cone * (cone / 137**4 - 1 / 140**3)))  # Boulanger and Idriss
        severity = np.maximum(demand, 0) / (bias * np.exp(exponent - 2.8))
        liquefied = 1.02 * cone**-0.82 * np.clip((severity - 0.85) / 0.3, 0, 1) * (depths > water_table)
        return 500 * (liquefied + 4e-4 * np.minimum(severity, 2)).sum(axis=1, keepdims=True)

    cones = [lognormal(115 if 4 < depth < 6 else 145, 0.16) for depth in depths]
    earthquake = [lognormal(0.07, 0.35), ot.Beta(2, 4, 5.5, 8)]
    laws = [*cones, *earthquake, lognormal(2.5, 0.35), ot.Normal(19, 0.6), lognormal(1, 0.15)]
    return Physical(joint(laws, markov_field(depths, 1.2)), settlement, [above(120.0)], 2.672e-5, 0.002)


def flawed_weld() -> Physical:
    """The reserve factor of a flawed weld on a failure assessment diagram, between cleavage and plastic collapse.
    The solver meshes each flaw anew, which is a noise of a percent, and prints two decimals."""
    load_ratios = np.linspace(0.01, 1.15, 115)  # up to the cut-off
    curve = (0.3 + 0.7 * np.exp(-0.6 * load_ratios**6)) / np.sqrt(1 + load_ratios**2 / 2)
    angles = np.arctan2(load_ratios, curve)
    radii = np.hypot(load_ratios, curve)

    def reserve(x: np.ndarray) -> np.ndarray:
        flaw, aspect, stress, residual, strength, toughness, transition, temperature = x.T
        depth = np.minimum(flaw / 30, 0.9)  # over the wall
        shape = (1.12 + 1.5 * depth**2) / np.sqrt(1 + 4.6 * aspect**1.65)
        intensity = shape * (stress + residual * strength) * np.sqrt(np.pi * 0.03 * depth)
        master_curve = 20 + toughness * (11 + 77 * np.exp(0.019 * (temperature - transition)))
        brittleness = intensity / master_curve
        plasticity = stress / strength / (1 - depth / (1 + 2 * aspect / depth))
        on_curve = np.interp(np.arctan2(plasticity, brittleness), angles, radii) / np.hypot(plasticity, brittleness)
        mesh_error = 0.01 * np.sin(917 * flaw + 3301 * aspect)
        return np.round(np.minimum(on_curve, 1.15 / plasticity) * (1 + mesh_error), 2)[:, None]

    flaw = [lognormal(2.5, 0.45), ot.Uniform(0.1, 0.5)]
    stresses = [gumbel(215, 0.1), ot.Beta(3, 5, 0, 0.5), lognormal(400, 0.07)]
    laws = [*flaw, *stresses, ot.WeibullMin(1, 4), ot.Normal(-70, 10), ot.Normal(5, 8)]
    return Physical(joint(laws, {(4, 6): 0.3}), reserve, [below(0.995)], 6.246e-6, 0.002)


def bolted_joint() -> Physical:
    """Eight preloaded bolts under shear and a moment of either sign. The joint fails if it slips and the bolts then
    shear off, or if one snaps in tension, which they feel little until the flange lifts."""
    levers = np.cos(np.pi * (np.arange(8) + 0.5) / 4) / (4 * 0.2)

    def utilisations(x: np.ndarray) -> np.ndarray:
        shear, moment, pull, friction, relaxation, strength, prying = x[:, 8:].T[:, :, None]
        preloads = x[:, :8] * (1 - relaxation)
        external = pull / 8 + moment * levers
        clamping = np.maximum(preloads - 0.85 * external, 0).sum(axis=1, keepdims=True)
        lifted = np.maximum(external - preloads / 0.85, 0)
        tensions = preloads + 0.15 * external + (0.85 + prying) * lifted
        slipping = shear / (friction * clamping + 1)  # the seal always grips a little
        shearing = shear / (3 * 0.6 * strength)  # the clearances let only three bolts bear
        return np.hstack([slipping, shearing, tensions.max(axis=1, keepdims=True) / strength])

    loads = [gumbel(145, 0.2), ot.Normal(0, 32), gumbel(150, 0.2)]
    joint_laws = [lognormal(0.4, 0.2), ot.Beta(2, 5, 0, 0.35), lognormal(230, 0.05), lognormal(0.4, 0.3)]
    same_wrench = {(i, j): 0.4 for i in range(8) for j in range(i)}
    distribution = joint([*[lognormal(125, 0.11)] * 8, *loads, *joint_laws], same_wrench)
    return Physical(distribution, utilisations, [above(1.0)] * 3, 8.172e-6, 0.002, cut_sets=[[0, 1], [2]])


def overspeed_trip() -> Physical:
    """The peak speed of a turbine that loses its load, over its burst speed. If the governor is too slow, two sensors
    out of three trip a stop valve, at the next scan of the logic and after a delay."""
    scan = 0.05  # seconds

    def utilisation(x: np.ndarray) -> np.ndarray:
        power, inertia_time, governor_lag, governor_stroke, delay, stop_stroke, trapped_steam, burst = x[:, 3:].T
        acceleration = power / inertia_time
        governed = governor_lag + governor_stroke / 2  # the time at full power that gives the same energy
        voted = np.median(x[:, :3], axis=1)
        tripped = scan * np.ceil((voted - 1) / acceleration / scan) + delay + stop_stroke / 2
        peak = np.sqrt(1 + 2 * acceleration * (np.minimum(governed, tripped) + trapped_steam))
        return (peak / burst)[:, None]

    sensors = [ot.Normal(1.1, 0.012)] * 3
    governor = [lognormal(0.2, 0.7), lognormal(0.4, 0.4)]
    trip = [lognormal(0.15, 0.7), lognormal(0.3, 0.4)]
    rotor = [lognormal(0.25, 0.2), lognormal(1.23, 0.015)]
    laws = [*sensors, ot.Beta(6, 2, 0.6, 1.08), lognormal(8, 0.05), *governor, *trip, *rotor]
    same_oil = {(6, 8): 0.6}
    return Physical(joint(laws, same_oil), utilisation, [above(1.0)], 4.550e-6, 0.003)


def rotor_whirl() -> Physical:
    """A compressor's rotor, run between two critical speeds: its orbit over the clearance of its seals, and the
    logarithmic decrement of its first mode, which the swirl in those seals undermines."""

    def responses(x: np.ndarray) -> np.ndarray:
        speed, shaft, bearing, damping, swirl, overhang, clearance = x[:, :7].T
        first_unbalance = np.hypot(x[:, 7], x[:, 8])
        second_unbalance = np.hypot(x[:, 9], x[:, 10])
        flexibility = 1 / shaft + 1 / bearing
        first = np.sqrt(1 / (400 * flexibility))
        second = 1350 * (bearing / 2e8) ** 0.4 / np.sqrt(overhang)
        first_damping = damping / (bearing * flexibility) ** 2
        orbit = first_unbalance * _unbalance_gain(speed / first, first_damping)
        orbit += second_unbalance * _unbalance_gain(speed / second, 0.06 * damping)
        decrement = 2 * np.pi * (first_damping - swirl * speed / 900 * 200 / clearance * flexibility / 2)
        return np.column_stack([orbit / clearance, decrement])

    supports = [lognormal(1e8, 0.05), lognormal(2e8, 0.2), lognormal(0.5, 0.18)]
    seals = [lognormal(1.0e6, 0.3), lognormal(1, 0.08), lognormal(200, 0.1)]
    laws = [ot.Triangular(780, 900, 980), *supports, *seals, *[ot.Normal(0, 9)] * 4]
    return Physical(joint(laws, {(2, 3): -0.3}), responses, [above(1.0), below(0.0)], 2.282e-5, 0.002)


def _unbalance_gain(ratio: np.ndarray, damping: np.ndarray) -> np.ndarray:
    return ratio**2 / np.hypot(1 - ratio**2, 2 * damping * ratio)


HELD_OUT: dict[str, Callable[[], Physical]] = {
    "stiffened panel": stiffened_panel,
    "pounding": pounding,
    "thermal runaway": thermal_runaway,
    "boiling crisis": boiling_crisis,
    "water hammer": water_hammer,
    "vortex lock-in": vortex_lock_in,
    "flutter": flutter,
    "liquefaction": liquefaction,
    "flawed weld": flawed_weld,
    "bolted joint": bolted_joint,
    "overspeed trip": overspeed_trip,
    "rotor whirl": rotor_whirl,
}
