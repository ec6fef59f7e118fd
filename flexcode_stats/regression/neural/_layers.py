"""A perceptron's forward and backward passes, and its steps of descent, in float32.

All its parameters are one flat array: for each layer the weights (inputs, outputs), then the
biases. `sizes` has the number of inputs, and then each layer's number of outputs.
"""

from __future__ import annotations

import math

import numpy as np

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.regression.neural import _blas
from flexcode_stats.regression.neural._losses import loss_and_gradient

_jit = compiled(fastmath=True)
_ONE, _HALF = np.float32(1), np.float32(0.5)
_BEND = np.float32(2.5)  # which makes the activation nearly a SiLU, without an exponential
_MOMENTUM, _MEMORY = np.float32(0.9), np.float32(0.99)  # Adam's two rates of decay
_STEADY = np.float32(1e-8)  # Adam's own, under the root of the second moment
_LEAST_LEFT = np.float32(1e-3)  # of an input's weights after a step, so that it can come back
_TINY = np.float32(1e-15)  # keeps unused parameters clear of subnormal numbers, which are slow


def parameter_count(sizes: Indices) -> int:
    return int((sizes[:-1] + 1) @ sizes[1:])


def layer(parameters: Floats, sizes: Indices, k: int) -> tuple[Floats, Floats]:
    """Views of layer k's weights and biases."""
    start, stop = parameter_count(sizes[: k + 1]), parameter_count(sizes[: k + 2])
    both = parameters[start:stop].reshape(sizes[k] + 1, sizes[k + 1])
    return both[:-1], both[-1]


class Passes:
    """Room for the passes of so many rows, which every step uses again."""

    def __init__(self, sizes: Indices, rows: int) -> None:
        self._sizes, self._shape = np.require(sizes, np.int64, ["C", "W"]), (rows, int(sizes[0]))
        room = np.empty((2, len(sizes) - 1, rows * sizes[1:].max()), np.float32)
        self._values, self._slopes = room  # of each layer's outputs, one row after another
        self._outputs, self._by_output = room[:, -1, : rows * sizes[-1]].reshape(2, rows, sizes[-1])
        self._gradient = np.empty(parameter_count(sizes), np.float32)

    def forward(self, parameters: Floats, x: Floats) -> Floats:
        if x.shape != self._shape or parameters.shape != self._gradient.shape:
            raise IndexError("A network's inputs or parameters do not match its layers.")
        if len(x):
            _forward(parameters, self._sizes, x.reshape(-1), self._values, self._slopes)
        return self._outputs

    def gradient(
        self, parameters: Floats, loss: int, x: Floats, y: Floats, weights: Floats
    ) -> Floats:
        """Of the rows' mean loss."""
        loss_and_gradient(loss, self.forward(parameters, x), y, weights, self._by_output)
        _backward(
            parameters, self._sizes, x.reshape(-1), self._values, self._slopes, self._gradient
        )
        return self._gradient


@_jit
def _forward(parameters: Floats, sizes: Indices, x: Floats, values: Floats, slopes: Floats) -> None:
    """The activation is v (1 + v / sqrt(v^2 + bend)) / 2."""
    rows, start = len(x) // sizes[0], 0
    for k in range(len(values)):
        inputs, width, found, slope = sizes[k], sizes[k + 1], values[k], slopes[k]
        _blas.multiply(
            found, values[k - 1] if k else x, False, parameters[start:], False, rows, inputs, width
        )
        start += (inputs + 1) * width
        biases = parameters[start - width :]
        for i in range(rows):
            own = found[i * width :]
            for j in range(width):
                own[j] += biases[j]
        for j in range(rows * width * (k < len(values) - 1)):
            v = found[j]
            root = _ONE / math.sqrt(v * v + _BEND)
            gate = _HALF + _HALF * v * root
            found[j], slope[j] = v * gate, gate + _HALF * _BEND * v * root * root * root


@_jit
def _backward(
    parameters: Floats, sizes: Indices, x: Floats, values: Floats, slopes: Floats, gradient: Floats
) -> None:
    """The last of `slopes` holds the loss's gradient in the outputs, and each in turn its own."""
    rows, start = len(x) // sizes[0], len(parameters)
    for k in range(len(values) - 1, -1, -1):
        inputs, width, delta = sizes[k], sizes[k + 1], slopes[k]
        of_biases = gradient[start - width :]
        start -= (inputs + 1) * width
        _blas.multiply(
            gradient[start:], values[k - 1] if k else x, True, delta, False, inputs, rows, width
        )
        for j in range(width):
            of_biases[j] = 0
        for i in range(rows):
            own = delta[i * width :]
            for j in range(width):
                of_biases[j] += own[j]
        if k:
            passed, earlier = values[k - 1], slopes[k - 1]  # those values are needed no more
            _blas.multiply(passed, delta, False, parameters[start:], True, rows, width, inputs)
            for j in range(rows * inputs):
                earlier[j] *= passed[j]


@_jit
def descend(
    state: Floats, sizes: Indices, gradient: Floats, rate: float, strengths: Floats
) -> None:
    """One step of AdamW, in place.

    The rows of `state` are the parameters, their running average, and Adam's two moments.
    `strengths` are the weight decay, the group lasso on each input, and the averaging.
    """
    parameters, average, first, second = state[0], state[1], state[2], state[3]
    square = _TINY
    for j in range(len(gradient)):
        square += gradient[j] * gradient[j]
    length = np.float32(math.sqrt(square))
    clip, kept = _ONE / length if length > _ONE else _ONE, _ONE - rate * strengths[0]
    for j in range(len(parameters)):
        g = gradient[j] * clip + _TINY
        first[j] = _MOMENTUM * first[j] + (_ONE - _MOMENTUM) * g
        second[j] = _MEMORY * second[j] + (_ONE - _MEMORY) * g * g
        parameters[j] = kept * parameters[j] - rate * first[j] / (math.sqrt(second[j]) + _STEADY)
    for i in range(sizes[0]):
        own, square = parameters[i * sizes[1] :], _TINY * _TINY
        for j in range(sizes[1]):
            square += own[j] * own[j]
        left = max(_ONE - rate * strengths[1] / math.sqrt(square), _LEAST_LEFT)
        for j in range(sizes[1]):
            own[j] *= left
    share = strengths[2]
    for j in range(len(parameters)):
        average[j] += share * (parameters[j] - average[j])
