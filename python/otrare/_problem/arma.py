"""An ARMA process in its stationary regime, which is what OpenTURNS draws."""

import math

import numpy as np
import openturns as ot
import scipy

from .checks import Array

_FORGOTTEN = 1e-6  # the weight left to the noise from before the first input: a part in 1e12 of the variance
_REMEMBERED = 1e-2  # the weight of its state, beyond which OpenTURNS' paths are forecasts from that state


class Recurrence:
    """``state = transition @ state + gain @ noise``, where the state is the last values, then the last noises."""

    def __init__(self, process: ot.ARMA) -> None:
        self.noise = process.getWhiteNoise().getDistribution()
        size = process.getOutputDimension()
        self._dimension = size
        on_values = [-each for each in _matrices(process.getARCoefficients())] or [np.zeros((size, size))]
        on_noises = _matrices(process.getMACoefficients())
        first_row = np.hstack([*on_values, *on_noises])
        self._transition = np.eye(first_row.shape[1], k=-size)
        self._transition[:size] = first_row
        self._gain = np.eye(len(self._transition), size)
        if on_noises:
            newest_noise = slice(size * len(on_values), size * (len(on_values) + 1))
            self._transition[newest_noise] = 0
            self._gain[newest_noise] = np.eye(size)
        decay = np.abs(np.linalg.eigvals(self._transition)).max()
        if decay >= 1:
            raise ValueError(f"event rests on {process!s:.200}, which is not stationary")
        if process.getNThermalization() < process.computeNThermalization(_REMEMBERED):
            raise ValueError(
                f"event rests on an ARMA process with a thermalization of {process.getNThermalization()} steps, so "
                "each of its paths depends on the last. Keep the default for its stationary law. For a forecast from "
                "its state, write the recurrence as an ot.CompositeProcess of an ot.WhiteNoise."
            )
        memory = math.ceil(math.log(_FORGOTTEN) / math.log(max(decay, _FORGOTTEN)))
        self.warm_up: int = memory + len(on_values) + len(on_noises)  # in steps

    def steady_state(self, noise: Array) -> Array:
        """Where a constant noise leads."""
        return np.linalg.solve(np.eye(len(self._transition)) - self._transition, self._gain @ noise)

    def mean(self) -> Array:
        return self.steady_state(np.array(self.noise.getMean()))[: self._dimension]

    def covariances(self, lags: int) -> Array:
        """Of the values with those so many steps before: shape (lags, dimension, dimension)."""
        shocks = self._gain @ np.array(self.noise.getCovariance()) @ self._gain.T
        lagged = [scipy.linalg.solve_discrete_lyapunov(self._transition, shocks)[:, : self._dimension]]
        while len(lagged) < lags:
            lagged.append(self._transition @ lagged[-1])
        return np.array(lagged)[:, : self._dimension]

    def paths(self, start: Array, x: Array) -> Array:
        """From a state, and the noise of each step: those of the warm-up come first."""
        states = np.tile(start, (len(x), 1))
        values = []
        for noise in x.reshape(len(x), -1, self._dimension).swapaxes(0, 1):
            states = np.einsum("ij,kj->ik", states, self._transition) + np.einsum("ij,kj->ik", noise, self._gain)
            values.append(states[:, : self._dimension].copy())
        return np.stack(values[self.warm_up :], axis=1)


def _matrices(coefficients: ot.ARMACoefficients) -> list[Array]:
    return [np.array(coefficients[k]) for k in range(coefficients.getSize())]
