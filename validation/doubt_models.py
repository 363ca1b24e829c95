"""Physical models whose inputs have laws in doubt. The engine was only measured on those that are held out."""

import numpy as np
from doubt_reference import Boxed, Doubtful, Fitted, Known, Moments


def normal(mean: float, deviation: float) -> Known:
    return Known("Normal", (mean, deviation))


def lognormal(median: float, scatter: float) -> Known:
    return Known("LogNormal", (np.log(median), scatter))


def concrete_beam(fc, fy, live, depth, width, steel, dead, span):
    force = steel * fy
    lever = np.maximum(depth - force / (1.7 * fc * width), 0.1 * depth)
    return (dead + live) * span**2 / 8 / (force * lever)


def overtopping(level, wave, crest, roughness, subsidence):
    return (level + 1.75 * roughness * wave) / (crest - subsidence)


def machine_mount(stiffness, speed, damping, mass, unbalance):
    ratio = speed / np.sqrt(stiffness / mass)
    return unbalance * ratio**2 / np.hypot(1 - ratio**2, 2 * damping * ratio) / mass / 0.028


def slope(cohesion, friction, water, weight, thickness, angle):
    angle = np.radians(angle)
    normal_stress = (weight - 9.81 * water) * thickness * np.cos(angle) ** 2
    shear = weight * thickness * np.sin(angle) * np.cos(angle)
    return shear / (cohesion + normal_stress * np.tan(np.radians(friction)))


def corroded_pipe(strength, rate, pressure, length, wall, diameter, flaw, surge, age):
    loss = np.minimum((flaw + rate * age) / wall, 0.95)
    bulge = np.sqrt(1 + 0.31 * length**2 / (diameter * wall))
    return pressure * surge * (diameter - wall) / (2 * wall * strength) * (1 - loss / bulge) / (1 - loss)


def portal(wind, snow, column, beam, dead):
    gravity = 5 * (snow + dead)
    return [5 * wind / (4 * column), gravity / (4 * beam), (5 * wind + gravity) / (4 * column + 2 * beam)]


def strut(bow, yield_stress, load, modulus, thickness):
    """One output, with a kink between yielding and local buckling."""
    stress = load / thickness * (1 + 40 * np.abs(bow))
    return np.maximum(stress / yield_stress, stress / (modulus * thickness**2 * 1.9e-5))


def breakwater(wave, period, density, stone):
    return wave * period**0.5 / (density - 1) / stone / 5.6


def pile(shaft, base, variable, length, diameter, permanent, adhesion):
    return (permanent + variable) / (np.pi * diameter * length * adhesion * shaft + 9 * base * np.pi * diameter**2 / 4)


def weld(detail, stress, cycles, concentration, thickness, misalignment, impact, traffic, residual):
    local = stress * concentration * impact * (1 + 3 * misalignment / thickness) * (thickness / 25) ** 0.2
    return (cycles * traffic / 2e6) ** (1 / 3) * local * (1 + 0.1 * residual) / detail


def retaining_wall(friction, surcharge, base_friction, bearing, soil, concrete, water):
    active = np.tan(np.radians(45 - friction / 2)) ** 2
    thrust = active * (soil * 8 + surcharge * 4) + 4.9 * water**2
    moment = active * (soil * 32 / 3 + surcharge * 8) + 1.63 * water**3
    weight = concrete * 9.5
    return [thrust / (weight * base_friction), moment / (1.3 * weight), (weight / 3 + moment / 1.5) / bearing]


def chimney(strouhal, wind, damping, frequency, lift, mass):
    lock_in = np.exp(-(((strouhal * wind / (1.2 * frequency) - 1) / 0.25) ** 2))
    return (lift * lock_in / (damping * mass) + wind**2 / 2500) / 0.62


def vessel_heating(power, fouling, coolant, film, conductivity):
    return (coolant + power * (1 / film + fouling + 0.01 / conductivity)) / 205


DEVELOPMENT = {
    "concrete beam": Doubtful(
        concrete_beam,
        0.07,
        dict(
            fc=Fitted("LogNormal", (np.log(35e3), 0.12), 8),
            fy=Fitted("Normal", (550e3, 25e3), 15),
            live=Fitted("Gumbel", (2.0, 9.0), 20),
            depth=normal(0.55, 0.012),
            width=normal(0.3, 0.008),
            steel=normal(2e-3, 4e-5),
            dead=normal(20.0, 1.6),
            span=normal(8.0, 0.03),
        ),
    ),
    "overtopping": Doubtful(
        overtopping,
        0.04,
        dict(
            level=Fitted("GeneralizedExtremeValue", (2.5, 0.25, -0.05), 40),
            wave=Boxed("WeibullMin", (0.9, 2.5), (1.2, 3.5)),
            crest=normal(8.0, 0.08),
            roughness=Known("Uniform", (0.7, 0.9)),
            subsidence=Boxed("Dirac", (0.0,), (0.3,)),
        ),
    ),
    "machine mount": Doubtful(
        machine_mount,
        0.1,
        dict(
            stiffness=Boxed("LogNormal", (np.log(3e5), 0.03), (np.log(7e5), 0.06)),
            speed=Boxed("Normal", (38.0, 0.8), (44.0, 1.2)),
            damping=Moments(0.08, 0.2, 0.13, 0.02),
            mass=lognormal(300.0, 0.04),
            unbalance=lognormal(0.8, 0.15),
        ),
    ),
    "slope": Doubtful(
        slope,
        0.05,
        dict(
            cohesion=Moments(4.0, 25.0, 14.0, 2.5),
            friction=Moments(27.0, 40.0, 33.0, 1.5),
            water=Moments(0.0, 1.0, 0.3),
            weight=Moments(17.0, 21.0, 19.0, 0.6),
            thickness=lognormal(3.0, 0.12),
            angle=normal(19.0, 1.0),
        ),
    ),
    "corroded pipe": Doubtful(
        corroded_pipe,
        0.06,
        dict(
            strength=Fitted("WeibullMin", (560.0, 25.0), 12),
            rate=Boxed("LogNormal", (np.log(0.06), 0.2), (np.log(0.1), 0.35)),
            pressure=Fitted("Gumbel", (0.25, 7.0), 25),
            length=Moments(50.0, 400.0, 150.0, 50.0),
            wall=normal(12.0, 0.3),
            diameter=normal(610.0, 3.0),
            flaw=lognormal(1.0, 0.3),
            surge=Known("Uniform", (1.0, 1.1)),
            age=normal(25.0, 1.0),
        ),
    ),
    "portal, 3 checks": Doubtful(
        portal,
        0.08,
        dict(
            wind=Boxed("Gumbel", (3.0, 20.0), (7.0, 40.0)),
            snow=Boxed("Gumbel", (4.0, 20.0), (7.0, 35.0)),
            column=Fitted("LogNormal", (np.log(150.0), 0.07), 10),
            beam=lognormal(190.0, 0.07),
            dead=normal(30.0, 3.0),
        ),
    ),
    "strut, with a kink": Doubtful(
        strut,
        0.05,
        dict(
            bow=Boxed("Normal", (-0.002, 0.001), (0.003, 0.002)),
            yield_stress=Fitted("LogNormal", (np.log(380.0), 0.06), 12),
            load=Boxed("Gumbel", (60.0, 1200.0), (90.0, 1400.0)),
            modulus=normal(2.1e5, 6e3),
            thickness=normal(10.0, 0.3),
        ),
    ),
    "breakwater, with a copula": Doubtful(
        breakwater,
        0.08,
        dict(
            wave=Fitted("Gumbel", (0.35, 3.0), 30),
            period=Boxed("LogNormal", (np.log(8.0), 0.08), (np.log(10.0), 0.14)),
            density=normal(2.6, 0.05),
            stone=lognormal(3.0, 0.04),
        ),
        correlation=0.6,
    ),
}

HELD_OUT = {
    "pile": Doubtful(
        pile,
        0.12,
        dict(
            shaft=Fitted("LogNormal", (np.log(80.0), 0.18), 7),
            base=Fitted("LogNormal", (np.log(150.0), 0.2), 5),
            variable=Fitted("Gumbel", (50.0, 250.0), 18),
            length=normal(20.0, 0.2),
            diameter=normal(0.8, 0.015),
            permanent=Fitted("Normal", (700.0, 50.0), 9),
            adhesion=Known("Uniform", (0.5, 0.65)),
        ),
    ),
    "weld": Doubtful(
        weld,
        0.1,
        dict(
            detail=Fitted("WeibullMin", (125.0, 14.0), 16),
            stress=Boxed("LogNormal", (np.log(18.0), 0.08), (np.log(22.0), 0.14)),
            cycles=Moments(1e6, 1.2e7, 4e6),
            concentration=Boxed("Uniform", (1.0, 1.2), (1.1, 1.4)),
            thickness=normal(30.0, 0.5),
            misalignment=lognormal(0.8, 0.4),
            impact=lognormal(1.1, 0.04),
            traffic=lognormal(1.0, 0.15),
            residual=Known("Uniform", (0.0, 1.0)),
        ),
    ),
    "retaining wall, 3 checks": Doubtful(
        retaining_wall,
        0.08,
        dict(
            friction=Fitted("LogNormal", (np.log(34.0), 0.05), 11),
            surcharge=Moments(0.0, 25.0, 8.0, 3.0),
            base_friction=Boxed("Normal", (0.55, 0.02), (0.65, 0.04)),
            bearing=Boxed("LogNormal", (np.log(280.0), 0.1), (np.log(350.0), 0.16)),
            soil=normal(19.0, 0.8),
            concrete=normal(24.0, 0.5),
            water=Known("Uniform", (0.0, 1.5)),
        ),
    ),
    "chimney": Doubtful(
        chimney,
        0.12,
        dict(
            strouhal=Boxed("Normal", (0.17, 0.005), (0.22, 0.01)),
            wind=Boxed("Normal", (7.0, 1.0), (14.0, 1.5)),
            damping=Boxed("LogNormal", (np.log(0.008), 0.1), (np.log(0.012), 0.18)),
            frequency=normal(1.7, 0.05),
            lift=lognormal(0.5, 0.15),
            mass=normal(280.0, 8.0),
        ),
    ),
    "heated vessel": Doubtful(
        vessel_heating,
        0.03,
        dict(
            power=Moments(40e3, 75e3, 50e3, 3e3),
            fouling=Moments(0.0, 6e-4, 1.5e-4),
            coolant=Moments(20.0, 60.0, 35.0, 5.0),
            film=lognormal(2000.0, 0.15),
            conductivity=normal(17.0, 0.8),
        ),
    ),
}
