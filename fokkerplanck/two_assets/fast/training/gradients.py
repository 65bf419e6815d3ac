"""The network's loss and its gradient, in single precision."""

import numpy as np

from fokkerplanck.compiled import inline, kernel
from fokkerplanck.two_assets.fast.network import TAIL_SHARE, hadamard, load, store
from fokkerplanck.two_assets.fast.training.soap import Singles

_OUTLIER = 6.0  # beyond this many tolerances, the loss grows linearly
_ONE, _HALF, _EIGHTH = np.float32(1), np.float32(1 / 2), np.float32(1 / 8)
_STEP = tuple(np.float32(c / 32) for c in (35, -35, 21, -5))


@inline
def _ramp_and_slope(x: np.float32) -> tuple[np.float32, np.float32]:
    """An eighth of the network's activation and of its derivative."""
    inside = min(max(x, -_ONE), _ONE)
    square = inside * inside
    step = _HALF + inside * (_STEP[0] + square * (_STEP[1] + square * (_STEP[2] + square * _STEP[3])))
    rest = _ONE - square
    return _EIGHTH * x * step, _EIGHTH * (step + _STEP[0] * x * rest * rest * rest)


@kernel
def _activate(copies: Singles, slopes: Singles) -> None:
    for i in range(copies.shape[1]):
        store(copies, i, hadamard(load(copies, i)))
    values, derivatives = copies.reshape(-1), slopes.reshape(-1)
    for i in range(values.size):
        values[i], derivatives[i] = _ramp_and_slope(values[i])
    for i in range(copies.shape[1]):
        store(copies, i, hadamard(load(copies, i)))


@kernel
def _pull_back(copies: Singles, slopes: Singles) -> None:
    for i in range(copies.shape[1]):
        a, b, c, d, e, f, g, h = hadamard(load(copies, i))
        s = load(slopes, i)
        store(
            copies,
            i,
            hadamard((a * s[0], b * s[1], c * s[2], d * s[3], e * s[4], f * s[5], g * s[6], h * s[7])),
        )


def loss_and_gradients(
    weights: list[Singles], inputs: Singles, targets: Singles, severity: float = 0.0
) -> tuple[float, list[Singles]]:
    """Huber's loss, and its gradient by each of the ``weights``: first, hidden, biases and last.

    ``inputs`` are transformed features (8, channels, n). ``targets`` (3, n) are rho, rho doubt and the
    baseline's error, all over the tolerance. Short of outliers, an error e costs e^2 / 2 + ``severity`` e^4 /
    4.
    """
    first, hidden, biases, last = weights
    layers, signals, slopes = [first, *hidden], [inputs], []
    for layer, bias in zip(layers, biases, strict=True):
        signals.append(layer @ signals[-1])
        signals[-1][0] += bias[:, None]
        slopes.append(np.empty_like(signals[-1]).reshape(8, -1))
        _activate(signals[-1].reshape(8, -1), slopes[-1])
    near, far = last @ signals[-1][0]
    damping = 1 / np.sqrt(1 + far * far)
    errors = targets[0] * near + TAIL_SHARE * targets[1] * far * damping - targets[2]
    clipped = np.clip(errors, -_OUTLIER, _OUTLIER)
    slope = clipped * (1 + severity * clipped * clipped)
    by_output = np.stack([targets[0], TAIL_SHARE * targets[1] * damping**3]) * (slope / errors.size)
    back = np.zeros_like(signals[-1])
    back[0] = last.T @ by_output
    by_layer, by_bias = [], []
    for depth in reversed(range(len(layers))):
        _pull_back(back.reshape(8, -1), slopes[depth])
        by_layer.append(back @ signals[depth].mT)
        by_bias.append(back[0].sum(axis=1))
        if depth:
            back = layers[depth].mT @ back
    gradients = [
        by_layer.pop(),
        np.stack(by_layer[::-1]),
        np.stack(by_bias[::-1]),
        by_output @ signals[-1][0].T,
    ]
    losses = clipped**2 / 2 + severity * np.square(clipped**2) / 4 + slope * (errors - clipped)
    return float(np.mean(losses)), gradients
