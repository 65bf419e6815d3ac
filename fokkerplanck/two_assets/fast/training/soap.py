"""SOAP: Adam in the eigenbasis of the gradients' row and column covariances."""

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]

_MOMENTUM, _MEMORY = 0.97, 0.995
_REFRESH = 40  # steps between eigendecompositions


class Soap:
    """Updates one stack of matrices (..., rows, columns) in place."""

    def __init__(self, weights: Singles) -> None:
        self.weights, self.steps = weights, 0
        self.mean, self.square = np.zeros_like(weights), np.zeros_like(weights)
        *stack, rows, columns = weights.shape
        self.left, self.right = (
            np.tile(np.eye(n, dtype=np.float32), (*stack, 1, 1)) for n in (rows, columns)
        )
        self.row_covariance, self.column_covariance = 0 * self.left, 0 * self.right

    def step(self, gradient: Singles, rate: float) -> None:
        transposed = np.ascontiguousarray(gradient.mT)
        self.row_covariance += (1 - _MEMORY) * (gradient @ transposed - self.row_covariance)
        self.column_covariance += (1 - _MEMORY) * (transposed @ gradient - self.column_covariance)
        if self.steps % _REFRESH == 0:
            self._refresh()
        self.steps += 1
        rotated = self.left.mT @ gradient @ self.right
        self.mean += (1 - _MOMENTUM) * (rotated - self.mean)
        self.square += (1 - _MEMORY) * (rotated * rotated - self.square)
        rate *= (1 - _MEMORY**self.steps) ** 0.5 / (1 - _MOMENTUM**self.steps)
        self.weights -= self.left @ (rate * self.mean / (np.sqrt(self.square) + 1e-8)) @ self.right.mT

    def _refresh(self) -> None:
        """Move to the current eigenbases, and carry the running moments along."""
        left, right = np.linalg.eigh(self.row_covariance)[1], np.linalg.eigh(self.column_covariance)[1]
        turn_left, turn_right = left.mT @ self.left, self.right.mT @ right
        self.mean = turn_left @ self.mean @ turn_right
        self.square = turn_left**2 @ self.square @ turn_right**2
        self.left, self.right = left, right
