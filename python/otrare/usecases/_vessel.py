"""A spherical shell under a pressure pulse."""

from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, checks
from ._static import UseCase

_POISSON, _STEPS = 0.3, 300


def _peak_strain(sample: Any) -> Array:
    """The largest hoop strain, in percent, of the breathing mode of a thin sphere that yields and hardens."""
    radius, thickness, modulus, density, strength, hardening, pressure, decay = np.asarray(sample).T
    stiffness = modulus / (1 - _POISSON)
    step = (
        2 * np.pi * radius * np.sqrt(density / (2 * stiffness)) * 1.5 / _STEPS
    )  # one and a half elastic periods in all

    def acceleration(strain: Array, time: Array) -> Array:
        # Unloading comes only after the first peak, which is the largest, so it need not be modelled.
        stress = np.minimum(stiffness * strain, strength + hardening * (stiffness * strain - strength))
        return (pressure * np.exp(-time / decay) - 2 * thickness * stress / radius) / (density * thickness * radius)

    strain = peak = np.zeros(len(radius))
    speed = step / 2 * acceleration(strain, 0 * step)
    for k in range(1, _STEPS + 1):  # leapfrog
        strain = strain + step * speed
        speed = speed + step * acceleration(strain, k * step)
        peak = np.maximum(peak, strain)
    return 100 * peak[:, None]


class PressureVessel(UseCase):
    """The peak strain of a steel sphere under an internal blast exceeds ``threshold`` percent.

    It stands in for the tank of Perrin's talk, whose model is not public: the equation and the eight laws are ours.
    The reference, for 0.6%, is from 2e8 plain Monte Carlo runs, with a standard error of 0.3%.

    Parameters
    ----------
    threshold : float, optional
        In percent.

    Examples
    --------
    >>> import otrare
    >>> case = otrare.usecases.PressureVessel()
    >>> algo = otrare.MovingParticles(case.event)
    >>> algo.run()
    >>> algo.getResult().getConfidenceInterval(0.999).contains([case.probability])
    True
    """

    def __init__(self, threshold: float = 0.6) -> None:
        model = ot.PythonFunction(8, 1, func_sample=_peak_strain)
        laws = {  # in SI units: mean, coefficient of variation
            "radius": (1.0, 0.01),
            "thickness": (0.05, 0.03),
            "modulus": (2.1e11, 0.04),
            "density": (7850.0, 0.01),
            "strength": (6e8, 0.06),
            "hardening": (0.05, 0.2),
            "pressure": (7e7, 0.08),
            "decay": (3e-4, 0.1),
        }
        model.setInputDescription(list(laws))
        model.setOutputDescription(["strain"])
        marginals = [ot.LogNormalMuSigma(mean, share * mean).getDistribution() for mean, share in laws.values()]
        super().__init__(
            model, marginals, ot.Greater(), checks.positive("threshold", threshold), {0.6: 5.433e-4}.get(threshold)
        )
