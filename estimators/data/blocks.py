"""Array arithmetic a block at a time, which keeps its temporaries in the processor's cache."""

from collections.abc import Callable

import numpy as np

BLOCK = 1 << 15


def in_blocks(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """``function(*arrays)``, for a function that treats each position of the last axis by itself."""
    starts = range(0, max(arrays[0].shape[-1], 1), BLOCK)
    return np.concatenate([function(*(a[..., start : start + BLOCK] for a in arrays)) for start in starts])
