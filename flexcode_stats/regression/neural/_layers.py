"""A perceptron's forward and backward passes, and its steps of descent, in float32.

All its parameters are one flat array: for each layer the weights (inputs, outputs), then the
biases. `sizes` has the number of inputs, and then each layer's number of outputs.
"""

from __future__ import annotations

import numpy as np

from flexcode_stats.common._compiled import compiled
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.regression.neural._losses import loss_and_gradient

_jit = compiled(fastmath=True, error_model="numpy")
_ONE, _HALF = np.float32(1), np.float32(0.5)
_BEND = np.float32(2.5)  # which makes the activation nearly a SiLU, without an exponential
_MOMENTUM, _MEMORY = np.float32(0.9), np.float32(0.99)  # Adam's two rates of decay
_TINY = np.float32(1e-15)  # keeps unused parameters clear of subnormal numbers, which are slow


@_jit
def layer(parameters: Floats, sizes: Indices, k: int) -> tuple[Floats, Floats]:
    """Views of layer k's weights and biases."""
    start = 0
    for j in range(k):
        start += (sizes[j] + 1) * sizes[j + 1]
    stop = start + sizes[k] * sizes[k + 1]
    return parameters[start:stop].reshape(sizes[k], sizes[k + 1]), parameters[
        stop : stop + sizes[k + 1]
    ]


@_jit
def _activate(values: Floats) -> Floats:
    """Apply x (1 + x / sqrt(x^2 + bend)) / 2 in place, and return its slopes."""
    slopes = np.empty_like(values)
    flat, flat_slopes = values.reshape(-1), slopes.reshape(-1)
    for j in range(len(flat)):
        x = flat[j]
        root = _ONE / np.sqrt(x * x + _BEND)
        gate = _HALF + _HALF * x * root
        flat[j], flat_slopes[j] = x * gate, gate + _HALF * _BEND * x * root * root * root
    return slopes


@_jit
def forward(parameters: Floats, sizes: Indices, x: Floats) -> tuple[list[Floats], list[Floats]]:
    """The inputs and every layer's outputs, and the slopes of the hidden layers' activations."""
    values, slopes = [x], [x]
    for k in range(len(sizes) - 1):
        weights, biases = layer(parameters, sizes, k)
        found = np.dot(values[k], weights)
        for i in range(len(found)):
            for j in range(len(biases)):
                found[i, j] += biases[j]
        if k < len(sizes) - 2:
            slopes.append(_activate(found))
        values.append(found)
    return values, slopes


@_jit
def backward(
    parameters: Floats, sizes: Indices, loss: int, x: Floats, y: Floats, weights: Floats
) -> Floats:
    """The gradient of the rows' mean loss."""
    values, slopes = forward(parameters, sizes, x)
    gradient, delta = np.zeros_like(parameters), loss_and_gradient(loss, values[-1], y, weights)[1]
    for k in range(len(sizes) - 2, -1, -1):
        of_weights, of_biases = layer(gradient, sizes, k)
        np.dot(values[k].T, delta, of_weights)
        for i in range(len(delta)):
            for j in range(len(of_biases)):
                of_biases[j] += delta[i, j]
        if k:
            delta = np.dot(delta, layer(parameters, sizes, k)[0].T)
            flat, flat_slopes = delta.reshape(-1), slopes[k].reshape(-1)
            for j in range(len(flat)):
                flat[j] *= flat_slopes[j]
    return gradient


@_jit
def _norm(values: Floats) -> float:
    return np.sqrt(np.dot(values, values))


@_jit
def descend(
    state: Floats,
    sizes: Indices,
    loss: int,
    batches: tuple[Floats, Floats, Floats],
    rates: Floats,
    strengths: Floats,
) -> None:
    """One step of AdamW for each batch of inputs, targets and weights, in place.

    The rows of `state` are the parameters, their running average, and Adam's two moments.
    `strengths` are the weight decay, the group lasso on each input, and the averaging.
    """
    parameters, average, first, second = state[0], state[1], state[2], state[3]
    x, y, weights = batches
    for step in range(len(rates)):
        gradient, rate = (
            backward(parameters, sizes, loss, x[step], y[step], weights[step]),
            rates[step],
        )
        clip, kept = _ONE / max(_norm(gradient), _ONE), _ONE - rate * strengths[0]
        for j in range(len(parameters)):
            g = gradient[j] * clip + _TINY
            first[j] = _MOMENTUM * first[j] + (_ONE - _MOMENTUM) * g
            second[j] = _MEMORY * second[j] + (_ONE - _MEMORY) * g * g
            parameters[j] = kept * parameters[j] - rate * first[j] / (
                np.sqrt(second[j]) + np.float32(1e-8)
            )
        of_inputs = layer(parameters, sizes, 0)[0]
        for i in range(len(of_inputs)):
            left = max(_ONE - rate * strengths[1] / (_norm(of_inputs[i]) + _TINY), np.float32(1e-3))
            for j in range(of_inputs.shape[1]):
                of_inputs[i, j] *= left
        for j in range(len(parameters)):
            average[j] += strengths[2] * (parameters[j] - average[j])
