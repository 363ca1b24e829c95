"""Small neural networks that are trained side by side, to tell failing runs from safe ones.

Each has two layers of rectified units, so it is piecewise linear: it takes kinks and corners as they come, and a jump
in the output means nothing to it. A second output follows the margins. It is not used afterwards, but it shapes the
hidden layers, which then find the directions that matter from far fewer runs.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import special

from .._problem import Array
from .._threads import single_threaded

BLUR = 0.6  # of an output: the scale of the logistic chance of failure
_MEMBERS = 6  # whose spread shows where the runs leave doubt
_WIDTHS = (24, 12)
_STEPS = 400
_BATCH = 256  # runs at most in a step, which bounds its time
_ORDINARY_BATCH = 64
_RATE = 0.02
_MOMENTUM = 0.9
_MEMORY = 0.99  # of the gradients' squares
_MARGIN_WEIGHT = 10.0
_MARGIN_ERROR = 0.2  # beyond which the pull of a margin grows no more, as at a jump
# On each weight of the first layer and on each input's weights together, over the root of the runs, as for a lasso:
# physical modes involve few inputs.
_LASSO = 0.3
_GROUP_LASSO = 0.6
_DECAYS = (2.0, 3.0, 3.0)  # of each layer
_TINY = 1e-4


@dataclass(frozen=True)
class Perceptrons:
    """Each array has a first axis for the members."""

    weights: tuple[Array, ...]
    biases: tuple[Array, ...]

    def __call__(self, x: Array) -> Array:
        """Of shape (members, points); negative among the failures."""
        return self._layers(x)[-1][..., 0]

    def gradient(self, x: Array) -> Array:
        """That of the members' mean."""
        layers = self._layers(x)
        first_output = np.zeros_like(layers[-1])
        first_output[..., 0] = 1
        return np.mean(self._backwards(layers, first_output)[0] @ self.weights[0].swapaxes(1, 2), axis=0)

    @classmethod
    @single_threaded()
    def trained(cls, x: Array, margins: Array, ordinary: Array, ordinary_weights: Array) -> "Perceptrons":
        """By Adam. ``ordinary`` points were not run, but are taken for safe; a weight of 1 is that of all the runs."""
        random = np.random.default_rng(len(x))
        nets = cls._random(x.shape[1], random)
        parameters = [*nets.weights, *nets.biases]
        means = [np.zeros_like(each) for each in parameters]
        squares = [np.zeros_like(each) for each in parameters]
        runs = len(x)
        size = min(runs, _BATCH)
        points = np.vstack([x, ordinary]).astype(np.float32)
        signs = np.append(np.where(margins > 0, 1, -1), np.ones(len(ordinary))).astype(np.float32)
        weights = runs * np.append(np.full(runs, 1 / size), ordinary_weights / _ORDINARY_BATCH).astype(np.float32)
        values = np.arcsinh(margins / (np.median(np.abs(margins)) or 1.0)).astype(np.float32)
        for step in range(1, _STEPS + 1):
            own = random.permutation(runs)[:size]
            rows = np.append(own, runs + random.integers(len(ordinary), size=_ORDINARY_BATCH))
            layers = nets._layers(points[rows])
            errors = np.zeros_like(layers[-1])
            errors[..., 0] = -signs[rows] / BLUR * special.expit(-signs[rows] / BLUR * layers[-1][..., 0])
            errors[:, :size, 1] = _MARGIN_WEIGHT * np.clip(
                layers[-1][:, :size, 1] - values[own], -_MARGIN_ERROR, _MARGIN_ERROR
            )
            gradients = nets._gradients(layers, errors * weights[rows, None], runs)
            cooling = min(1.0, 2 * (1 - step / _STEPS))
            rate = _RATE * cooling * math.sqrt(1 - _MEMORY**step) / (1 - _MOMENTUM**step)
            for parameter, mean, square, gradient in zip(parameters, means, squares, gradients):
                mean += (1 - _MOMENTUM) * (gradient - mean)
                square += (1 - _MEMORY) * (gradient * gradient - square)
                parameter -= rate * mean / (np.sqrt(square) + _TINY**2)
        return cls(*(tuple(each.astype(float).round(6) for each in group) for group in (nets.weights, nets.biases)))

    @classmethod
    def _random(cls, inputs: int, random: np.random.Generator) -> "Perceptrons":
        """The first layer is weak, since most inputs do not matter, and its kinks are spread about the origin."""
        sizes = [inputs, *_WIDTHS, 2]
        weights = [random.standard_normal((_MEMBERS, n, m), np.float32) / n**0.5 for n, m in pairwise(sizes)]
        biases = [np.zeros((_MEMBERS, 1, m), np.float32) for m in sizes[1:]]
        weights[0] /= 3
        biases[0] += random.standard_normal(biases[0].shape, np.float32) / 2
        return cls(tuple(weights), tuple(biases))

    def _layers(self, x: Array) -> list[Array]:
        """The inputs of each layer, then the outputs."""
        layers = [x]
        for weights, biases in zip(self.weights[:-1], self.biases):
            layers.append(np.maximum(layers[-1] @ weights + biases, 0))
        return [*layers, layers[-1] @ self.weights[-1] + self.biases[-1]]

    def _backwards(self, layers: list[Array], errors: Array) -> list[Array]:
        """The slopes of a loss against the sums of each layer, from those against the outputs."""
        slopes = [errors]
        for weights, inputs in zip(self.weights[:0:-1], layers[-2:0:-1]):
            slopes.insert(0, (slopes[0] @ weights.swapaxes(1, 2)) * (inputs > 0))
        return slopes

    def _gradients(self, layers: list[Array], errors: Array, runs: int) -> list[Array]:
        """Of the penalised loss: for the weights, then the biases."""
        slopes = self._backwards(layers, errors)
        gradients = [
            inputs.swapaxes(-1, -2) @ slope + decay * weights
            for inputs, slope, decay, weights in zip(layers, slopes, _DECAYS, self.weights)
        ]
        first = self.weights[0]
        squares = first * first + _TINY
        pulls = _LASSO / np.sqrt(squares) + _GROUP_LASSO / np.sqrt(squares.sum(axis=2, keepdims=True))
        gradients[0] += math.sqrt(runs) * pulls * first
        return [*gradients, *(slope.sum(axis=1, keepdims=True) for slope in slopes)]
