"""Models of real physics, with resonances, jumps, kinks and corners, on which a design may be tried.

The references come from `python validation/physical_model.py`.
"""

from collections.abc import Callable

import numpy as np
import openturns as ot
from physical_model import Physical, above, below, joint, markov_field
from structures import gumbel, lognormal


def isolator() -> Physical:
    """The amplitude, in mm, of a machine on soft mounts that is meant to run above its resonance."""

    def amplitude(x: np.ndarray) -> np.ndarray:
        mass, stiffness, damping, force, pulsation = x.T
        ratio = pulsation * np.sqrt(mass / stiffness)
        return (1e3 * force / stiffness / np.hypot(1 - ratio**2, 2 * damping * ratio))[:, None]

    laws = [lognormal(1000, 0.05), lognormal(2e6, 0.15), lognormal(0.02, 0.3), gumbel(400, 0.2), ot.Normal(65, 1.3)]
    return Physical(joint(laws), amplitude, [above(2.0)], 4.149e-6, 0.002)


def tuned_damper() -> Physical:
    """A footbridge at the worst pace of walking: the deck's acceleration in m/s², and its damper's stroke in mm."""
    paces = np.linspace(0.8, 1.2, 41)[:, None]  # over the deck's frequency

    def responses(x: np.ndarray) -> np.ndarray:
        deck_frequency, damper_frequency, deck_damping, damper_damping, mass_ratio, force = x.T
        tuning = damper_frequency / deck_frequency
        link = tuning**2 + 2j * damper_damping * tuning * paces
        damper = link - paces**2
        deck = 1 - paces**2 + 2j * deck_damping * paces
        gains = paces**2 / np.abs(deck * damper - mass_ratio * paces**2 * link)
        acceleration = force * (gains * np.abs(damper)).max(axis=0)
        stroke = 1e3 * force * gains.max(axis=0) / (2 * np.pi * deck_frequency) ** 2
        return np.column_stack([acceleration, stroke])

    frequencies = [lognormal(2, 0.04), lognormal(2 / 1.02, 0.03)]
    dampings = [lognormal(0.005, 0.3), lognormal(0.085, 0.2)]
    laws = [*frequencies, *dampings, lognormal(0.02, 0.05), gumbel(0.03, 0.15)]
    return Physical(joint(laws), responses, [above(1.8), above(38.0)], 1.958e-5, 0.002)


def arch() -> Physical:
    """The deflection of a shallow arch, in radii of gyration. It snaps through, and sooner if skewed either way."""

    def deflection(x: np.ndarray) -> np.ndarray:
        built_rise, skew, modulus, section, dead, snow, settlement = x.T
        rise = np.maximum(built_rise + settlement, 2.1)
        load = (dead + snow) / (modulus * section)
        # After Fung and Kaplan, an amplitude a bears the load rise + a (rise² - 4 - a²) / 4, which peaks at `turning`.
        turning = np.sqrt((rise**2 - 4) / 3)
        reserve = turning**3 / 2
        bifurcation = 3 * np.sqrt(np.maximum(rise**2 - 16, 0))
        perfect = rise + np.where(rise**2 > 22, bifurcation, reserve)
        knock_down = np.minimum(1.6 * np.abs(skew / rise) ** (2 / 3), 0.9)  # Koiter's law
        amplitude = 2 * turning * np.cos(np.arccos(np.clip((rise - load) / reserve, -1, 1)) / 3)
        return np.where(load < perfect * (1 - knock_down), rise - amplitude, 2 * rise + 0.1 * load)[:, None]

    shape = [ot.Normal(4.6, 0.23), ot.Normal(0, 0.06)]
    actions = [ot.Normal(3, 0.24), gumbel(1.6, 0.25), ot.Normal(0, 0.15)]
    laws = [*shape, lognormal(1, 0.05), lognormal(1, 0.04), *actions]
    return Physical(joint(laws), deflection, [above(3.0)], 7.079e-5, 0.002)


def slope() -> Physical:
    """The least safety factor over forty slices of an infinite slope of undrained clay, which has an erratic seam."""
    depths = np.linspace(0.125, 5, 40)

    def safety_factor(x: np.ndarray) -> np.ndarray:
        weight, surcharge, angle = x[:, 40:].T[:, :, None]
        shear = (weight * depths + surcharge) * np.sin(np.radians(2 * angle)) / 2
        return (x[:, :40] / shear).min(axis=1, keepdims=True)

    strengths = [lognormal(84, 0.33) if 2 < depth <= 2.4 else lognormal(40 + 19 * depth, 0.22) for depth in depths]
    laws = [*strengths, ot.Normal(19, 0.8), gumbel(10, 0.3), ot.Normal(25, 0.8)]
    return Physical(joint(laws, markov_field(depths, 0.5)), safety_factor, [below(1.0)], 4.571e-5, 0.002)


def wire_bundle() -> Physical:
    """What twelve brittle wires that share a load equally, after Daniels, can bear beyond that load."""
    survivors = np.arange(12, 0, -1)

    def margin(x: np.ndarray) -> np.ndarray:
        return (np.sort(x[:, :12], axis=1) * survivors).max(axis=1, keepdims=True) - x[:, 12:]

    laws = [*[ot.WeibullMin(100, 6)] * 12, gumbel(440, 0.05)]
    return Physical(joint(laws), margin, [below(0.0)], 1.164e-6, 0.004)


def crack() -> Physical:
    """The depth, in mm, of a crack in a 30 mm wall after 3e7 cycles of Paris' law. Below a threshold it lies still."""

    def depth(x: np.ndarray) -> np.ndarray:
        initial, stress_range, rate, threshold, shape = x.T
        intensity = shape * stress_range * np.sqrt(np.pi)  # for a depth of one metre
        root = np.sqrt(1e-3 * initial)
        inverse_root = 1 / root - 3e7 * rate * intensity**3 / 2
        grown = 1e3 / np.maximum(inverse_root, 0.03**-0.5) ** 2
        return np.where(intensity * root > threshold, grown, initial)[:, None]

    material = [lognormal(4e-12, 0.5), lognormal(4.5, 0.15)]
    laws = [lognormal(0.3, 0.4), lognormal(45, 0.15), *material, lognormal(1.12, 0.05)]
    return Physical(joint(laws, {(2, 3): -0.3}), depth, [above(20.0)], 6.846e-5, 0.002)


def dike() -> Physical:
    """It fails by uplift, heave and piping (after Sellmeijer) together, or by overflow."""

    def margins(x: np.ndarray) -> np.ndarray:
        river, polder, blanket, weight, response, gradient, length, permeability, grain, aquifer, bias, crest = x.T
        head = response * (river - polder)
        aspect = aquifer / length
        resistance = 0.25 * 1.65 * np.tan(np.radians(37))
        scale = 2.08e-4 * (grain / 2.08e-4) ** 0.4 / np.cbrt(1.33e-6 / 9.81 * permeability * length)
        geometry = 0.91 * aspect ** (0.28 / (aspect**2.8 - 1) + 0.04)
        uplift = blanket * (weight - 10) / 10 - head
        heave = gradient - head / blanket
        piping = bias * length * resistance * scale * geometry - (river - polder - 0.3 * blanket)
        return np.column_stack([uplift, heave, piping, crest - river])

    levels = [gumbel(2.5, 0.14), ot.Normal(0, 0.1)]
    cover = [lognormal(3, 0.2), ot.Normal(17.5, 0.6), ot.Normal(0.7, 0.08), lognormal(0.5, 0.2)]
    sand = [lognormal(100, 0.1), lognormal(2e-4, 0.6), lognormal(2.5e-4, 0.12), lognormal(20, 0.15)]
    distribution = joint([*levels, *cover, *sand, lognormal(1, 0.12), ot.Normal(5.6, 0.1)], {(7, 8): 0.5})
    return Physical(distribution, margins, [below(0.0)] * 4, 1.135e-5, 0.002, cut_sets=[[0, 1, 2], [3]])


def relief_valve() -> Physical:
    """A vessel's peak pressure over its burst pressure. A valve holds any upset near its setting, unless it sticks."""

    def utilisation(x: np.ndarray) -> np.ndarray:
        upset, setting, stiction, burst, pilot, droop = x.T
        relieved = np.minimum(upset, setting + droop * np.maximum(upset - setting, 0))
        return (np.where(stiction > 4.5 * pilot, upset, relieved) / burst)[:, None]

    valve = [ot.Normal(11, 0.2), lognormal(0.9, 0.7)]
    laws = [gumbel(13, 0.2), *valve, lognormal(21, 0.07), lognormal(1, 0.1), lognormal(0.02, 0.3)]
    return Physical(joint(laws), utilisation, [above(1.0)], 3.289e-5, 0.003)


def hysteretic() -> Physical:
    """The ductility that a Kanai-Tajimi ground motion of 48 coefficients demands of an elasto-plastic oscillator."""
    step = 0.05
    times = step * np.arange(120)[:, None]
    pulsations = np.linspace(1.5, 15, 24)
    soil_damping = (1.2 * pulsations / 12) ** 2
    amplitudes = 0.16 * np.sqrt((1 + soil_damping) / ((1 - (pulsations / 12) ** 2) ** 2 + soil_damping))
    envelope = times / 2 * np.exp(1 - times / 2)
    shapes = envelope * np.hstack([amplitudes * np.cos(times * pulsations), amplitudes * np.sin(times * pulsations)])

    def ductility(x: np.ndarray) -> np.ndarray:
        pulsation, yielding = x[:, 48:].T
        damping = 0.1 * pulsation
        stiffness = pulsation**2
        drift, speed, elastic_drift, peak = np.zeros((4, len(x)))
        for ground in shapes @ x[:, :48].T:
            speed += step * (ground - damping * speed - stiffness * elastic_drift)
            drift += step * speed
            elastic_drift = np.clip(elastic_drift + step * speed, -yielding, yielding)
            peak = np.maximum(peak, np.abs(drift))
        return (peak / yielding)[:, None]

    laws = [*[ot.Normal()] * 48, lognormal(6.28, 0.07), lognormal(0.05, 0.1)]
    return Physical(joint(laws), ductility, [above(6.3)], 2.143e-4, 0.007)


def plastic_frame() -> Physical:
    """The least margin, in kN m, over the four collapse mechanisms of a fixed portal frame under wind and weight."""
    height = 5.0
    half_span = 5.0
    # The hinges are at the left foot, the left knee, midspan, the right knee and the right foot.
    rotations = np.array([[0, 1, 2, 1, 0], [1, 1, 0, 1, 1], [1, 0, 2, 2, 1], [1, 2, 2, 0, 1]])
    # The beam sags; the frame sways; both, with the wind; both, against it.
    travels = np.array([[0, half_span], [height, 0], [height, half_span], [-height, half_span]])

    def margin(x: np.ndarray) -> np.ndarray:
        return (x[:, :5] @ rotations.T - x[:, 5:] @ travels.T).min(axis=1, keepdims=True)

    moments = [lognormal(mean, 0.1) for mean in (150, 150, 200, 150, 150)]
    same_member = {(0, 1): 0.5, (3, 4): 0.5}
    distribution = joint([*moments, gumbel(36, 0.25), gumbel(58, 0.15)], same_member)
    return Physical(distribution, margin, [below(0.0)], 1.492e-5, 0.002)


DEVELOPMENT: dict[str, Callable[[], Physical]] = {
    "isolator": isolator,
    "tuned damper": tuned_damper,
    "arch": arch,
    "slope": slope,
    "wire bundle": wire_bundle,
    "crack": crack,
    "dike": dike,
    "relief valve": relief_valve,
    "hysteretic": hysteretic,
    "plastic frame": plastic_frame,
}
