"""Fit the network to the baseline's errors."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.linalg import hadamard

from fokkerplanck.two_assets.fast.features import CHANNELS, describe
from fokkerplanck.two_assets.fast.network import Table
from fokkerplanck.two_assets.fast.training.gradients import loss_and_gradients
from fokkerplanck.two_assets.fast.training.rows import Kind, Rows, selected
from fokkerplanck.two_assets.fast.training.soap import Singles, Soap

NEURONS, HIDDEN_LAYERS = 16, 4
BATCH, PEAK_RATE, WARM_UP = 512, 4e-3, 200
POLISH_RATE, SEVERITY = 1e-3, 0.15

Reporter = Callable[[int, float], object]


def fit(rows: Rows, steps: int, seed: int, report: Reporter, start: Table | None = None) -> Table:
    """Take ``steps`` steps, and ``report`` the step and the mean loss ten times on the way.

    With a table to ``start`` from, this polishes it: at a lower rate, and with more weight on the worst rows.
    """
    random = np.random.default_rng([seed, 0, 2])
    inputs, targets = _examples(selected(rows, random.permutation(rows.rho.size)))
    centre, gain = _standardise(inputs)
    weights = _initial_weights(random) if start is None else _weights_of(start, centre, gain)
    peak, severity = (PEAK_RATE, 0.0) if start is None else (POLISH_RATE, SEVERITY)
    optimisers, losses = [Soap(array) for array in weights], np.empty(steps)
    for step, first_row in enumerate(random.integers(len(inputs) - BATCH, size=steps)):
        batch = slice(first_row, first_row + BATCH)
        losses[step], gradients = loss_and_gradients(
            weights, inputs[batch].transpose(1, 2, 0), targets[:, batch], severity
        )
        rate = peak * min(step / WARM_UP, (1 - step / steps) ** 1.5)
        for optimiser, gradient in zip(optimisers, gradients, strict=True):
            optimiser.step(gradient, rate)
        if (step + 1) % (tenth := max(steps // 10, 1)) == 0:
            report(step + 1, losses[step + 1 - tenth : step + 1].mean())
    first, hidden, biases, last = (array.astype(np.float64) for array in weights)
    first *= gain[:, None, :]
    biases[0] -= first[0] @ centre[0]
    return Table(first, hidden / 8, biases, last / 8)  # the shipped network does not normalise its transforms


def _examples(rows: Rows) -> tuple[Singles, Singles]:
    """Transformed features (n, 8, CHANNELS), and the targets of `loss_and_gradients`."""
    size = rows.rho.size
    inputs, targets = np.empty((size, 8, CHANNELS), np.float32), np.empty((3, size), np.float32)
    for start in range(0, size, 4096):
        piece = slice(start, start + 4096)
        rho = rows.rho[piece]
        baseline, doubt, features = describe(np.ascontiguousarray(rows.gaps[:, piece]), rho)
        inputs[piece] = (hadamard(8) @ features).T
        # The slope at rho = 0 is the score, so errors must shrink with rho.
        tolerance = rows.tolerance[piece] * np.minimum(0.2 + 1.6 * np.abs(rho), 1)
        tolerance *= np.maximum(0.13 / np.sqrt(1 - rho**2), 1) ** (rows.kind[piece] != Kind.FAR)  # past 0.99
        targets[:, piece] = np.array([rho, rho * doubt, rows.log_copula[piece] - baseline]) / tolerance
    return inputs, targets


def _weights_of(table: Table, centre: np.ndarray, gain: np.ndarray) -> list[Singles]:
    """Undo what `fit` does to its weights at the end."""
    first = table.first * np.divide(1, gain, out=np.zeros_like(gain), where=gain > 0)[:, None, :]
    biases = table.biases.copy()
    biases[0] += table.first[0] @ centre[0]
    return [array.astype(np.float32) for array in (first, 8 * table.hidden, biases, 8 * table.last)]


def _standardise(inputs: Singles) -> tuple[np.ndarray, np.ndarray]:
    """Centre and scale in place. Only invariant parts may be centred, and parts that are always 0 stay so."""
    sample, centre = inputs[:50_000].astype(np.float64), np.zeros((8, CHANNELS))
    centre[0] = sample[:, 0].mean(axis=0)
    spread = np.sqrt(np.mean((sample - centre) ** 2, axis=0))
    gain = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-6)
    inputs -= centre.astype(np.float32)
    inputs *= gain.astype(np.float32)
    return centre, gain


def _initial_weights(random: Generator) -> list[Singles]:
    weights = (
        random.normal(0, 0.035, (8, NEURONS, CHANNELS)),
        random.normal(0, np.sqrt(2.2 / NEURONS), (HIDDEN_LAYERS, 8, NEURONS, NEURONS)),
        random.normal(0, 0.1, (HIDDEN_LAYERS + 1, NEURONS)),
        random.normal(0, 1, (2, NEURONS)) * np.array([[2.0], [0.05]]),
    )
    return [array.astype(np.float32) for array in weights]
