"""Hamilton's filter and the backward pass that smooths it, for a hidden Markov chain."""

import numpy as np

from hedgesim.numerics.arrays import Array
from hedgesim.numerics.jit import kernel


@kernel
def filter_forward(log_densities: Array, transition: Array, prior: Array) -> tuple[Array, float]:
    """Return each state's chance given the observations so far, and their log-likelihood.

    `log_densities` is (observations, states). `prior` is for the step before the first.
    """
    count, states = log_densities.shape
    filtered, likelihood = np.empty((count, states)), 0.0
    for t in range(count):
        before, peak = filtered[t - 1] if t else prior, log_densities[t].max()
        for k in range(states):
            predicted = 1e-300  # so that an observation thought impossible is still explained
            for j in range(states):
                predicted += before[j] * transition[j, k]
            filtered[t, k] = predicted * np.exp(log_densities[t, k] - peak)
        total = filtered[t].sum()
        filtered[t] /= total
        likelihood += peak + np.log(total)
    return filtered, likelihood


@kernel
def smooth_backward(filtered: Array, transition: Array) -> tuple[Array, Array]:
    """Return each state's chance given all observations, and the expected count of each move."""
    count, states = filtered.shape
    smoothed, moves = np.zeros((count, states)), np.zeros((states, states))
    smoothed[-1] = filtered[-1]
    for t in range(count - 2, -1, -1):
        for k in range(states):
            predicted = 1e-300
            for j in range(states):
                predicted += filtered[t, j] * transition[j, k]
            for j in range(states):
                move = filtered[t, j] * transition[j, k] / predicted * smoothed[t + 1, k]
                moves[j, k] += move
                smoothed[t, j] += move
    return smoothed, moves
